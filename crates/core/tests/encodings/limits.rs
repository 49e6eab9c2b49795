use std::cell::Cell;

use approx_range_core::Error;
use approx_range_core::encoding::Presence;
use approx_range_core::limits::MAX_ENCODING_ROWS;
use fastrand::Rng;

use crate::samples::*;

#[test]
fn a_row_past_the_limit_is_refused() {
    let mut presence = Presence::default();
    (0..MAX_ENCODING_ROWS).try_for_each(|_| presence.push(false)).unwrap();
    assert_eq!(presence.push(true), Err(Error::TooManyRows));
}

#[test]
fn an_encoding_that_is_too_large_is_foreseen() {
    let mut rng = Rng::with_seed(40);
    let values = vec![Some(1); 200_000];
    let ys: Vec<_> = values.iter().map(|_| rng.u64(..)).collect();
    assert_eq!(try_encode(mode(1e-6), &values, &[], &|| {}), Err(Error::TooLarge));
    assert_eq!(try_encode(mode_2d(1e-6), &values, &ys, &|| {}), Err(Error::TooLarge));
}

#[test]
fn a_tiny_epsilon_is_accepted_where_it_fits() {
    let values: Values = (0..200_000).map(|row| Some(row % 50_000)).collect();
    assert!(try_encode(mode(1e-300), &values, &[], &|| {}).is_ok());
}

#[test]
fn every_build_can_be_cancelled_part_way() {
    let values: Values = (0..20_000).map(|row| Some(row % 100)).collect();
    let ys: Vec<_> = (0..20_000).collect();
    for kind in [mode(0.1), select(0.2, None), mode_2d(0.5)] {
        let calls = Cell::new(0);
        try_encode(kind, &values, &ys, &|| calls.set(calls.get() + 1)).unwrap();
        calls.set(calls.get() / 2);
        let cancel = || match calls.get() {
            0 => std::panic::resume_unwind(Box::new("cancelled")),
            left => calls.set(left - 1),
        };
        let build = std::panic::AssertUnwindSafe(|| try_encode(kind, &values, &ys, &cancel));
        assert_eq!(std::panic::catch_unwind(build).unwrap_err().downcast_ref(), Some(&"cancelled"));
    }
}
