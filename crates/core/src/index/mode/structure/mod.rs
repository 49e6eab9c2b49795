//! The mode's trees, and what it derives from the row tree.

mod floors;
mod grid;
mod lists;
mod occurrences;
mod trees;

pub use self::floors::{
    Floor, FloorDrop, Floors, LEAST_WHOLE_LEAVES, floor_drops, lowest_floor, ranks_between,
};
pub use self::grid::{Grid, cell_len, is_near};
pub use self::lists::{GroupValue, ListRanks, OCCURRENCE_KEY, ROWS_PER_LOOKUP, as_occurrence};
pub use self::occurrences::{KeyInterval, Occurrences};
pub use self::trees::{BLOCK_FIRST_KEY, LEFT, LEVEL, ModeTrees, RIGHT, WITNESS_VALUE, as_by_value};
