//! Exact selection among words that are all in memory, each with the rows that it stands for.

use crate::accuracy::Rank;
use crate::index::host::Scratch;
use crate::index::sort::sort_unstable_by;
use crate::memory;

/// A word and its rows.
pub type WeightedWord = (u64, u64);

/// The word at each rank, if there is such a rank. It reorders `words`.
pub fn select_weighted(words: &mut [WeightedWord], ranks: &[Rank], host: &dyn Scratch) -> Vec<Option<u64>> {
    let size = rows_of(words);
    let mut wanted = memory::collect(ranks.iter().filter_map(|rank| rank.among(size)));
    sort_unstable_by(&mut wanted, host, u64::cmp);
    let mut found = memory::with_capacity(wanted.len());
    select_rising(words, 0, &wanted, host, &mut found);
    let answer = |rank: &Rank| Some(found[wanted.binary_search(&rank.among(size)?).ok()?]);
    memory::collect(ranks.iter().map(answer))
}

fn rows_of(words: &[WeightedWord]) -> u64 {
    words.iter().map(|&(_, rows)| rows).sum()
}

/// Splits `words` at their median, and goes on in each half that has one of `ranks`. Those count `rows_before` too.
fn select_rising(
    words: &mut [WeightedWord],
    rows_before: u64,
    ranks: &[u64],
    host: &dyn Scratch,
    found: &mut Vec<u64>,
) {
    if ranks.is_empty() {
        return;
    }
    host.check_for_interrupts();
    let (lower, &mut (median, rows), upper) =
        words.select_nth_unstable_by_key(words.len() / 2, |&(word, _)| word);
    let below = rows_before + rows_of(lower);
    let through = below + rows;
    let (low, rest) = ranks.split_at(ranks.partition_point(|&rank| rank <= below));
    let (equal, high) = rest.split_at(rest.partition_point(|&rank| rank <= through));
    select_rising(lower, rows_before, low, host, found);
    found.extend(equal.iter().map(|_| median));
    select_rising(upper, through, high, host, found);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::host::MemoryStore;

    #[test]
    fn agrees_with_sorted_rows() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in 0..200 {
            let distinct = 1 << random.u32(..12);
            let mut words: Vec<_> = (0..len).map(|_| (random.u64(..distinct), random.u64(1..5))).collect();
            let mut rows: Vec<_> = words.iter().flat_map(|&(word, rows)| vec![word; rows as usize]).collect();
            rows.sort_unstable();
            let places: Vec<_> = (0..random.usize(..20)).map(|_| random.usize(..rows.len() + 2)).collect();
            let ranks: Vec<_> = places.iter().map(|&place| Rank::Nth(place as u64 + 1)).collect();
            let expected: Vec<_> = places.iter().map(|&place| rows.get(place).copied()).collect();
            assert_eq!(select_weighted(&mut words, &ranks, &MemoryStore::default()), expected);
        }
    }
}
