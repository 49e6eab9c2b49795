use fastrand::Rng;

use super::*;

const LENGTHS: [u64; 14] = [0, 1, 63, 64, 65, 127, 128, 447, 448, 449, 896, 1000, 4480, 20_011];

#[test]
fn both_ways_to_select_in_a_word_agree() {
    let mut rng = Rng::with_seed(1);
    for word in (0..200).map(|_| rng.u64(..) & rng.u64(..)).chain([0, 1, 1 << 63, u64::MAX]) {
        let places: Vec<_> = set_bits(word).collect();
        for rank in 0..70 {
            let expected = places.get(rank as usize).map_or(64, |&place| place as u64);
            assert_eq!(bits::select_in_word(word, rank), expected);
            assert_eq!(bits::select_portably(word, rank), expected);
        }
    }
}

#[test]
fn both_ways_to_mark_small_values_agree() {
    let values = std::array::from_fn(|index| (index as u32 * 7 % 32) << 26);
    for limit in values.into_iter().chain([i32::MAX as u32]) {
        assert_eq!(bits::mark_below(&values, limit), bits::mark_portably(&values, limit));
        assert_eq!(bits::mark_below(&values, limit).count_ones(), limit.div_ceil(1 << 26));
    }
}

#[test]
fn bit_vectors_rank_and_select_like_a_scan() {
    let mut rng = Rng::with_seed(2);
    for len in LENGTHS {
        for (density, bit) in [0.0, 0.002, 0.5, 0.99, 1.0].into_iter().flat_map(|d| [(d, false), (d, true)]) {
            let plain: Vec<_> = (0..len).map(|_| rng.f64() < density).collect();
            let places: Vec<_> = (0..len).filter(|&place| plain[place as usize] == bit).collect();
            let vector = Selector::new(BitVector { at: 3, len }, bit, places.len() as u64);
            let mut out = Output::default();
            out.extend_to(vector.end()).unwrap();
            (0..len)
                .filter(|&place| plain[place as usize])
                .for_each(|place| vector.bits.set(&mut out, place));
            vector.write_directory(&mut out).unwrap();

            let mut ones = 0;
            for place in 0..=len {
                assert_eq!(vector.bits.rank(&out, place), Ok(ones));
                ones += u64::from(plain.get(place as usize) == Some(&true));
            }
            for (rank, &place) in (0..).zip(&places) {
                assert_eq!(vector.select(&out, rank), Ok(place));
                assert_eq!(vector.bits.select_from(&out, bit, rank, rng.u64(..=place)), Ok(place));
            }
            assert!(vector.bits.select_from(&out, bit, places.len() as u64, 0).is_err());
        }
    }
}

#[test]
fn elias_fano_finds_by_index_and_by_value() {
    let mut rng = Rng::with_seed(3);
    for len in LENGTHS {
        // A narrow spread puts all values in a few buckets.
        for (universe, spread) in [(1, 1), (500, 500), (30_000, 30_000), (30_000, 40), (1 << 27, 1 << 27)] {
            let mut values: Vec<_> = (0..len).map(|_| (universe - spread) / 2 + rng.u32(..spread)).collect();
            values.sort_unstable();
            let mut out = Output::default();
            let [by_index, by_value] = [Lookup::ByIndex, Lookup::ByValue].map(|lookup| {
                let sequence = EliasFano::new(out.end(), len, universe.into(), lookup);
                sequence.write(&mut out, values.iter().copied()).unwrap();
                sequence
            });
            for (index, &value) in (0..).zip(&values) {
                assert_eq!(by_index.get(&out, index), Ok(value.into()));
            }
            for value in (0..200).map(|_| rng.u32(..universe)).chain(values.iter().copied()) {
                let expected = values.partition_point(|&other| other < value);
                assert_eq!(by_value.count_below(&out, value.into()), Ok(expected as u64));
            }
        }
    }
}

#[test]
fn framed_arrays_return_what_was_written() {
    let mut rng = Rng::with_seed(4);
    for (len, width) in LENGTHS.into_iter().flat_map(|len| [0, 1, 13, 31].map(|width| (len, width))) {
        let values: Vec<_> = (0..len).map(|_| i32::MAX as u32 - rng.u32(..1 << width)).collect();
        let mut out = Output::default();
        let framed = Framed::write(&mut out, &values, |&value| value, &|| {}).unwrap();
        for (index, &value) in (0..).zip(&values) {
            assert_eq!(framed.get(&out, index), Ok(value.into()));
        }
    }
}

#[test]
fn a_wavelet_matrix_without_slack_is_exact() {
    let mut rng = Rng::with_seed(5);
    for (len, width) in LENGTHS[1..].iter().flat_map(|&len| [0, 1, 5, 20].map(|width| (len, width))) {
        let symbols: Vec<_> = (0..len).map(|_| rng.u32(..1 << width)).collect();
        let wavelet = Wavelet::new(0, len, width);
        let mut out = Output::default();
        wavelet.write(&mut out, &mut symbols.clone(), &|| {}).unwrap();
        for _ in 0..40 {
            let start = rng.u64(..len);
            let range = start..rng.u64(start + 1..=len);
            let mut sorted = symbols[range.start as usize..range.end as usize].to_vec();
            sorted.sort_unstable();
            let below = rng.usize(..sorted.len());
            let position = wavelet.select(&out, range, below as u64, 0).unwrap();
            assert_eq!(symbols[position as usize], sorted[below]);
        }
    }
}
