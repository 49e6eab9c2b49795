//! What an index's stored values depend on beyond its definition: the insides of their types, and collations.

use pg::catalog::collation::CollationVersion;
use pg::datum::types::type_parts;
use pg::index::definition::IndexDefinition;
use pgrx::pg_sys::Oid;

use crate::index::catalog::health::{COLLATION_CHANGED, TYPE_ALTERED, has_collation_changed};
use crate::index::definition::columns::{IndexedColumn, nested_types};
use crate::index::definition::meta::{Columns, Metapage};

pub fn entry_collations(definition: &IndexDefinition) -> Vec<u32> {
    definition.entries.iter().map(|entry| entry.collation.to_u32()).collect()
}

pub struct Fingerprint {
    pub types: u64,
    pub collations: Vec<CollationVersion>,
}

impl Fingerprint {
    pub fn of(columns: &Columns<IndexedColumn>, definition: &IndexDefinition) -> Self {
        let parts =
            columns.iter().flat_map(|column| type_parts(column.declared_type, column.values.collation));
        // A new attribute can change what an expression or the predicate makes of a column.
        let parts = parts.chain(nested_types(definition));
        let mut types = 0u64;
        let mut collations = Vec::new();
        for (type_oid, collation) in parts {
            // FNV's step, by words. The hashers of libraries may change between releases.
            types = (types ^ u64::from(type_oid.to_u32())).wrapping_mul(0x100_0000_01B3);
            if collation != Oid::INVALID && !collations.contains(&collation) {
                collations.push(collation);
            }
        }
        Self { types, collations: collations.into_iter().map(CollationVersion::of).collect() }
    }

    /// Why an index that was built under `then` cannot be read now.
    pub fn differs_from(&self, then: &Metapage) -> Option<&'static str> {
        if (self.types, self.collations.len()) != (then.types, then.collations.len()) {
            return Some(TYPE_ALTERED);
        }
        let mut pairs = then.collations.iter().zip(&self.collations);
        pairs.any(|(then, now)| has_collation_changed(then, now)).then_some(COLLATION_CHANGED)
    }
}
