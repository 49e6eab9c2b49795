use approx_range_core::{accuracy::*, index::*};
use std::{cell::*, collections::HashMap};
#[derive(Default)]
struct M {
    n: RefCell<HashMap<NodeId, Vec<u8>>>,
    w: Cell<u64>,
    wb: Cell<u64>,
    r: Cell<u64>,
}
struct F(Vec<u8>);
impl TemporaryFile for F {
    fn append(&mut self, b: &[u8]) -> u64 {
        self.0.extend(b);
        (self.0.len() - b.len()) as u64
    }
    fn read(&mut self, o: u64, b: &mut [u8]) {
        b.copy_from_slice(&self.0[o as usize..][..b.len()])
    }
}
impl Store for M {
    fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        self.r.set(self.r.get() + 1);
        self.n.borrow().get(&id).cloned()
    }
    fn write(&self, b: &[u8]) -> NodeId {
        self.w.set(self.w.get() + 1);
        self.wb.set(self.wb.get() + b.len() as u64);
        let id = NodeId::new(self.w.get()).unwrap();
        self.n.borrow_mut().insert(id, b.to_vec());
        id
    }
    fn delete(&self, id: NodeId) -> Option<u64> {
        self.n.borrow_mut().remove(&id).map(|b| b.len() as u64)
    }
    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(F(vec![]))
    }
    fn check_for_interrupts(&self) {}
}
fn cpu() -> f64 {
    std::fs::read_to_string("/proc/self/schedstat")
        .unwrap()
        .split(' ')
        .next()
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1e9
}
fn main() {
    let a: Vec<String> = std::env::args().collect();
    let n: u64 = a[1].parse().unwrap();
    for d in a[2].split(',') {
        let mut rg = fastrand::Rng::with_seed(1);
        let val = |i: u64, r: &mut fastrand::Rng| -> u64 {
            (match d {
                "zipf" => 1e6f64.powf(r.f64()).floor(),
                "uni" => r.u64(0..100000) as f64,
                "two" => r.u64(0..2) as f64,
                "runs" => ((i / 5000).wrapping_mul(0x9E3779B97F4A7C15) >> 54) as f64,
                "per" => (i % 1000) as f64,
                "k" => r.u64(0..1000) as f64,
                _ => r.f64(),
            })
            .to_bits()
        };
        let s = Settings::new(
            Some(Alpha::try_from(0.001).unwrap()),
            (d != "sel").then(|| Epsilon::try_from(0.1).unwrap()),
        );
        let (st, c) = (M::default(), NodeCache::default());
        c.set_capacity(64 << 20);
        let ix = Index {
            settings: &s,
            orders: Orders { group: Order::PLAIN, key: Order::PLAIN, value: Order::PLAIN },
            store: &st,
            cache: &c,
            memory: 256 << 20,
        };
        let e = |k, v, w| Entry { atoms: [Atom::NO_GROUP, Atom::Word(k), Atom::Word(v)], weight: w };
        let mut vals: Vec<u64> = (0..n).map(|i| val(i, &mut rg)).collect();
        let mut t = (cpu(), 0, 0, 0);
        let mut lap = |w: &str, k: f64, h: &Head| {
            let u = (cpu(), st.r.get(), st.w.get(), st.wb.get());
            println!(
                "{d} {w}: {:.1} ms, reads {:.0} writes {:.0} {:.1} MB; size {} MB",
                (u.0 - t.0) * 1e3 / k,
                (u.1 - t.1) as f64 / k,
                (u.2 - t.2) as f64 / k,
                (u.3 - t.3) as f64 / k / 1e6,
                h.bytes >> 20
            );
            t = u;
        };
        let mut ch = ix.changes();
        for (i, &v) in vals.iter().enumerate() {
            ch.push(e(i as u64, v, 1));
        }
        let mut h = ix.build(ch).unwrap();
        lap("build", 1., &h);
        for w in a[3].split(',') {
            let (cnt, rep): (u64, u64) = match w {
                "s" => (50, 20),
                "t" => (n / 20, 1),
                "a" => (2000, 10),
                "A" => (50000, 3),
                "B" => (1000000, 1),
                _ => (0, 0),
            };
            for _ in 0..rep {
                let mut ch = ix.changes();
                for _ in 0..cnt {
                    if w == "s" || w == "t" {
                        let i = rg.u64(0..n);
                        let v = val(rg.u64(0..n), &mut rg);
                        ch.push(e(i, vals[i as usize], -1));
                        ch.push(e(i, v, 1));
                        vals[i as usize] = v;
                    } else {
                        let i = vals.len() as u64;
                        let v = val(i, &mut rg);
                        vals.push(v);
                        ch.push(e(i, v, 1));
                    }
                }
                h = ix.fold(&h, ch).unwrap();
            }
            if w == "q" {
                for ks in [1, 5, 0] {
                    if ks == 0 && d == "sel" {
                        continue;
                    }
                    for _ in 0..5000 {
                        let lo = rg.u64(0..n - n / 10);
                        let b = |x| move |k: AtomRef| matches!(k,AtomRef::Word(w) if w<x);
                        let (p, q) = (b(lo), b(lo + n / 10));
                        let q = ix.query(
                            &h,
                            KeyRange { group: AtomRef::Word(0), is_before: &p, is_through: &q },
                            vec![],
                        );
                        if ks == 0 {
                            q.mode().unwrap();
                        } else {
                            let r: Vec<_> = [0.5, 0.1, 0.9, 0.95, 0.99][..ks]
                                .iter()
                                .map(|&f| Rank::Fraction(Fraction::try_from(f).unwrap()))
                                .collect();
                            q.select(&r).unwrap();
                        }
                    }
                    lap(&format!("1000 q{ks}"), 5., &h);
                }
            } else {
                lap(w, rep as f64, &h);
            }
        }
    }
}
