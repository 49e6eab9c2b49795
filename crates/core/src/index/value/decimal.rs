//! PostgreSQL's `numeric` as a scaled integer.
//!
//! An image is a four-byte varlena header, one or two 16-bit words with the sign, scale and weight, and then
//! digits in base 10,000, all in the machine's byte order. `pg_upgrade` keeps that layout from changing.

use crate::memory;

const VARLENA_HEADER_BYTES: usize = 4;
const BASE: u16 = 10_000;
/// Decimal places to a digit.
const PLACES: i32 = 4;

/// The first word's two highest bits. The fourth pattern is that of NaN and the infinities.
const FORM_MASK: u16 = 0xC000;
const LONG_POSITIVE: u16 = 0;
const LONG_NEGATIVE: u16 = 0x4000;
const SHORT: u16 = 0x8000;
const NEGATIVE_INFINITY: u16 = 0xF000;

/// The rest of a short form's word: the sign, six bits of scale, and seven of a signed weight.
const SHORT_NEGATIVE: u16 = 0x2000;
const SHORT_SCALE_SHIFT: u32 = 7;
const SHORT_WEIGHT_MASK: u16 = 0x7F;

/// `units / 10^scale`, shown with `scale` places.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Decimal {
    pub units: i128,
    pub scale: u16,
}

/// An image, taken apart.
struct Parts<'a> {
    is_short: bool,
    is_negative: bool,
    scale: u16,
    /// The power of the base that the first digit counts.
    weight: i32,
    digits: &'a [[u8; 2]],
}

impl<'a> Parts<'a> {
    #[inline]
    fn of(image: &'a [u8]) -> Option<Self> {
        let (words, []) = image.get(VARLENA_HEADER_BYTES..)?.as_chunks() else { return None };
        let (&first, rest) = words.split_first()?;
        let first = u16::from_ne_bytes(first);
        match first & FORM_MASK {
            SHORT => Some(Self {
                is_short: true,
                is_negative: first & SHORT_NEGATIVE != 0,
                scale: first >> SHORT_SCALE_SHIFT & Decimal::MAX_SCALE,
                weight: i32::from((first as i8) << 1 >> 1),
                digits: rest,
            }),
            form @ (LONG_POSITIVE | LONG_NEGATIVE) => {
                let (&weight, digits) = rest.split_first()?;
                Some(Self {
                    is_short: false,
                    is_negative: form == LONG_NEGATIVE,
                    scale: first & !FORM_MASK,
                    weight: i16::from_ne_bytes(weight).into(),
                    digits,
                })
            }
            _ => None,
        }
    }

    #[inline]
    fn value(&self) -> Option<Decimal> {
        let (last, leading) = match self.digits.split_last() {
            Some((&last, leading)) => (u16::from_ne_bytes(last), leading),
            None => return Some(Decimal { units: 0, scale: self.scale }),
        };
        let mut units = 0_u128;
        for &digit in leading {
            let digit = Some(u16::from_ne_bytes(digit)).filter(|&digit| digit < BASE)?;
            units = units.checked_mul(BASE.into())?.checked_add(digit.into())?;
        }
        // The last digit counts this power of ten, in units. Its places beyond the scale must be zeros.
        let exponent = PLACES * (self.weight - leading.len() as i32) + i32::from(self.scale);
        let beyond = 10_u16.checked_pow(exponent.min(0).unsigned_abs())?;
        if last >= BASE || last % beyond != 0 {
            return None;
        }
        units = units.checked_mul((BASE / beyond).into())?.checked_add((last / beyond).into())?;
        let units = i128::try_from(units.checked_mul(10_u128.checked_pow(exponent.max(0) as u32)?)?).ok()?;
        Some(Decimal { units: if self.is_negative { -units } else { units }, scale: self.scale })
    }

    /// Whether PostgreSQL writes the value so today: short, with no zeros at either end, and zero as nothing.
    fn is_canonical(&self) -> bool {
        self.is_short
            && match self.digits {
                [] => !self.is_negative && self.weight == 0,
                digits => digits[0] != [0; 2] && digits[digits.len() - 1] != [0; 2],
            }
    }
}

impl Decimal {
    /// The greatest scale of the short form.
    pub(crate) const MAX_SCALE: u16 = 63;

    /// `None` for NaN, the infinities, and numbers with too many digits.
    #[inline]
    pub fn parse(image: &[u8]) -> Option<Self> {
        Parts::of(image)?.value()
    }

    /// The same, but only if [`Self::write_image`] gives those very bytes back.
    #[inline]
    pub(crate) fn parse_reversibly(image: &[u8]) -> Option<Self> {
        let parts = Parts::of(image)?;
        let is_reversible = parts.is_canonical() && image.starts_with(&varlena_header(image.len()));
        parts.value().filter(|_| is_reversible)
    }

    /// The nearest float, if one division gives it: that is so when both operands are exact.
    #[inline]
    pub fn to_float(self) -> Option<f64> {
        let units = i64::try_from(self.units).ok().filter(|units| units.unsigned_abs() <= 1 << 53)?;
        Some(units as f64 / 10_i64.checked_pow(self.scale.into())? as f64)
    }

    /// A word for any image, of its sign, weight and first digits. It never falls as the value grows.
    pub fn abbreviate(image: &[u8]) -> u64 {
        const ZERO: u64 = 1 << 63;
        const DIGITS: usize = 4;
        const DIGIT_BITS: u32 = 14;
        let Some(Parts { is_negative, weight, digits, .. }) = Parts::of(image) else {
            return if image.ends_with(&NEGATIVE_INFINITY.to_ne_bytes()) { 0 } else { u64::MAX };
        };
        let digit = |place| digits.get(place).map_or(0, |&digit| u64::from(u16::from_ne_bytes(digit)));
        // Seven bits are left for the weight.
        let magnitude = match weight {
            _ if digits.is_empty() => 0,
            ..-63 => 0,
            64.. => ZERO - 1,
            _ => (0..DIGITS).fold((weight + 64) as u64, |word, place| word << DIGIT_BITS | digit(place)),
        };
        if is_negative { ZERO - magnitude } else { ZERO + magnitude }
    }

    /// Appends the image that PostgreSQL gives it.
    pub fn write_image(self, image: &mut Vec<u8>) {
        const MAX_DIGITS: usize = 11;
        let fraction_digits = (i32::from(self.scale) + PLACES - 1) / PLACES;
        let padding = 10_u16.pow((fraction_digits * PLACES - i32::from(self.scale)) as u32);

        // From the least significant.
        let mut digits = [0; MAX_DIGITS];
        let (mut rest, lowest) = divided(self.units.unsigned_abs(), BASE / padding);
        digits[0] = lowest * padding;
        let mut len = 1;
        while rest > 0 {
            (rest, digits[len]) = divided(rest, BASE);
            len += 1;
        }
        let trailing_zeros = digits[..len].iter().take_while(|&&digit| digit == 0).count();
        let digits = &digits[trailing_zeros..len];
        let weight = if digits.is_empty() { 0 } else { len as i32 - 1 - fraction_digits };

        let words: &[u16] = if self.scale <= Self::MAX_SCALE {
            let sign = if self.units < 0 { SHORT_NEGATIVE } else { 0 };
            &[SHORT | sign | self.scale << SHORT_SCALE_SHIFT | weight as u16 & SHORT_WEIGHT_MASK]
        } else {
            let sign = if self.units < 0 { LONG_NEGATIVE } else { LONG_POSITIVE };
            &[sign | self.scale & !FORM_MASK, weight as u16]
        };
        let size = VARLENA_HEADER_BYTES + 2 * (words.len() + digits.len());
        memory::reserve(image, size);
        image.extend_from_slice(&varlena_header(size));
        words.iter().chain(digits.iter().rev()).for_each(|word| image.extend_from_slice(&word.to_ne_bytes()));
    }
}

/// The quotient and the remainder. Most numbers fit in 64 bits, whose division is far quicker.
#[inline(always)]
fn divided(number: u128, divisor: u16) -> (u128, u16) {
    match u64::try_from(number) {
        Ok(number) => ((number / u64::from(divisor)).into(), (number % u64::from(divisor)) as u16),
        Err(_) => (number / u128::from(divisor), (number % u128::from(divisor)) as u16),
    }
}

fn varlena_header(size: usize) -> [u8; VARLENA_HEADER_BYTES] {
    let size = size as u32;
    if cfg!(target_endian = "little") { size << 2 } else { size }.to_ne_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn image_of(words: &[u16]) -> Vec<u8> {
        let header = varlena_header(VARLENA_HEADER_BYTES + 2 * words.len());
        header.into_iter().chain(words.iter().flat_map(|word| word.to_ne_bytes())).collect()
    }

    fn written(decimal: Decimal) -> Vec<u8> {
        let mut image = Vec::new();
        decimal.write_image(&mut image);
        image
    }

    #[test]
    fn images_are_those_of_postgresql() {
        let examples: [(i128, u16, &[u16]); 7] = [
            (0, 0, &[0x8000]),
            (0, 2, &[0x8100]),
            (10, 1, &[0x8080, 1]),
            (-1_234_567, 2, &[0xA101, 1, 2345, 6700]),
            (100_000_000, 0, &[0x8002, 1]),
            (12, 6, &[0x837E, 1200]),
            (-1, 64, &[0x4040, 0xFFF0, 1]),
        ];
        for (units, scale, words) in examples {
            assert_eq!(written(Decimal { units, scale }), image_of(words));
            assert_eq!(Decimal::parse(&image_of(words)), Some(Decimal { units, scale }));
        }
        for special in [0xC000, 0xD000, 0xF000] {
            assert_eq!(Decimal::parse(&image_of(&[special])), None);
        }
    }

    #[test]
    fn every_decimal_comes_back() {
        let random = &mut fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let units = (random.i128(..) >> random.u32(1..128)) / 10_i128.pow(random.u32(..9));
            let decimal =
                Decimal { units: units - units % 10_i128.pow(random.u32(..9)), scale: random.u16(..70) };
            assert_eq!(Decimal::parse(&written(decimal)), Some(decimal));
            let is_short = decimal.scale <= Decimal::MAX_SCALE;
            assert_eq!(Decimal::parse_reversibly(&written(decimal)).is_some(), is_short);
        }
    }

    #[test]
    fn an_image_that_is_parsed_reversibly_comes_back() {
        let random = &mut fastrand::Rng::with_seed(2);
        let mut parsed = 0;
        for _ in 0..100_000 {
            let mut words = vec![random.u16(..) & [0xFFFF, 0xE7FF, 0xE783][random.usize(..3)]];
            for _ in 0..random.usize(..4) {
                words.push([0, 1, 10, 500, 9999, 10_000][random.usize(..6)]);
            }
            if let Some(decimal) = Decimal::parse_reversibly(&image_of(&words)) {
                assert_eq!(written(decimal), image_of(&words));
                parsed += 1;
            }
        }
        assert!(parsed > 1000);
    }
}
