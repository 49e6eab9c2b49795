//! Cancelling long work.

/// Lets PostgreSQL cancel the statement or end the session.
pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}
