//! Which databases have a worker, and which wait for one. This lives in shared memory, so it has a fixed size.

use std::time::{Duration, Instant};

use pgrx::pg_sys::Oid;

use crate::index::definition::settings::MOST_WORKERS;

/// Any more are not remembered, and must ask again.
const MOST_WAITING: usize = 128;

/// A worker that has not started after this long never will.
const TIME_TO_START: Duration = Duration::from_secs(10);

/// A compactor works to the lowest threshold that has been asked for in this time.
const THRESHOLD_LIFE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Compactor,
    Assistant,
}

/// What a worker is to do. A database has at most one in each role.
#[derive(Clone, Copy)]
pub struct Job {
    pub database: Oid,
    pub role: Role,
    pub threshold: u32,
    /// What the compactor's earlier turns have left for vacuum.
    pub dead_bytes: u64,
}

#[derive(Clone, Copy)]
struct Slot {
    job: Job,
    reserved_at: Instant,
    has_started: bool,
    threshold_set_at: Instant,
    /// The end of its worker's last pause.
    woke_at: Instant,
    /// Since its worker last looked.
    is_requested: bool,
}

pub enum Reply {
    /// A worker has the job already.
    Served,
    /// A slot is reserved, and the caller must launch its worker.
    Reserved,
    Refused,
}

#[derive(Clone, Copy)]
pub struct Slots {
    slots: [Option<Slot>; MOST_WORKERS],
    /// Compactors, the oldest request first.
    waiting: [Option<Job>; MOST_WAITING],
}

impl Default for Slots {
    fn default() -> Self {
        Self { slots: [None; _], waiting: [None; _] }
    }
}

impl Job {
    fn is(&self, other: &Self) -> bool {
        (self.database, self.role) == (other.database, other.role)
    }
}

impl Slots {
    fn slot(&mut self, job: &Job) -> Option<&mut Slot> {
        self.slots.iter_mut().flatten().find(|slot| slot.job.is(job))
    }

    fn in_use(&self) -> usize {
        self.slots.iter().flatten().count()
    }

    /// A compactor that is refused waits for its turn. An assistant gets only a slot that no compactor waits for.
    pub fn request(&mut self, job: Job, limit: usize, now: Instant) -> Reply {
        for slot in &mut self.slots {
            slot.take_if(|slot| !slot.has_started && now - slot.reserved_at > TIME_TO_START);
        }
        if let Some(slot) = self.slot(&job) {
            if job.threshold <= slot.job.threshold || now - slot.threshold_set_at > THRESHOLD_LIFE {
                (slot.job.threshold, slot.threshold_set_at) = (job.threshold, now);
            }
            slot.is_requested = true;
            return Reply::Served;
        }
        let may_start = job.role == Role::Compactor || !self.has_waiting();
        if may_start && self.reserve(job, limit, now) {
            return Reply::Reserved;
        }
        self.enqueue(job);
        Reply::Refused
    }

    fn reserve(&mut self, job: Job, limit: usize, now: Instant) -> bool {
        let has_room = self.in_use() < limit;
        let Some(free) = self.slots.iter_mut().find(|slot| has_room && slot.is_none()) else { return false };
        *free = Some(Slot {
            job,
            reserved_at: now,
            has_started: false,
            threshold_set_at: now,
            woke_at: now,
            is_requested: false,
        });
        if let Some(place) = self.waiting.iter().flatten().position(|waiting| waiting.is(&job)) {
            self.waiting[place] = None;
            self.waiting[place..].rotate_left(1);
        }
        true
    }

    pub fn enqueue(&mut self, job: Job) {
        let place = self.waiting.iter_mut().find(|waiting| waiting.is_none_or(|waiting| waiting.is(&job)));
        if let Some(place) = place.filter(|_| job.role == Role::Compactor) {
            let waiting = place.get_or_insert(job);
            waiting.threshold = waiting.threshold.min(job.threshold);
        }
    }

    /// Reserves a slot for the database that has waited longest. The caller must launch its worker.
    pub fn reserve_next(&mut self, limit: usize, now: Instant) -> Option<Job> {
        self.waiting[0].filter(|&job| self.reserve(job, limit, now))
    }

    /// For a new worker. Returns its job in full, unless there is no slot for it.
    pub fn start(&mut self, job: Job, limit: usize, now: Instant) -> Option<Job> {
        // Sessions with the library of an earlier release launch workers without asking.
        if self.slot(&job).is_none() {
            self.reserve(job, limit, now);
        }
        let slot = self.slot(&job).filter(|slot| !slot.has_started)?;
        slot.has_started = true;
        Some(slot.job)
    }

    /// Frees a slot. A request that its worker has not seen goes to the queue.
    pub fn release(&mut self, job: Job) {
        let released = self.slots.iter_mut().find_map(|slot| slot.take_if(|slot| slot.job.is(&job)));
        if let Some(slot) = released.filter(|slot| slot.is_requested) {
            self.enqueue(Job { dead_bytes: job.dead_bytes, ..slot.job });
        }
    }

    /// The threshold that a worker is to work to now. It has thereby seen all requests so far.
    pub fn take_requests(&mut self, job: &Job) -> u32 {
        self.slot(job).map_or(job.threshold, |slot| {
            slot.is_requested = false;
            slot.job.threshold
        })
    }

    /// Has a worker's job wait for another turn once its slot is released.
    pub fn renew(&mut self, job: &Job) {
        self.slot(job).into_iter().for_each(|slot| slot.is_requested = true);
    }

    pub fn set_threshold(&mut self, job: &Job, threshold: u32) {
        self.slot(job).into_iter().for_each(|slot| slot.job.threshold = threshold);
    }

    pub fn note_waking(&mut self, job: &Job, now: Instant) {
        self.slot(job).into_iter().for_each(|slot| slot.woke_at = now);
    }

    /// When the worker for a job began its latest round, if there is one.
    pub fn woke_at(&mut self, job: &Job) -> Option<Instant> {
        self.slot(job).map(|slot| slot.woke_at)
    }

    fn has_waiting(&self) -> bool {
        self.waiting[0].is_some()
    }

    /// Whether a worker should make room. An assistant goes before any compactor does.
    pub fn is_slot_wanted(&self, role: Role, limit: usize) -> bool {
        let has_assistant = self.slots.iter().flatten().any(|slot| slot.job.role == Role::Assistant);
        (self.has_waiting() || self.in_use() > limit) && (role == Role::Assistant || !has_assistant)
    }
}
