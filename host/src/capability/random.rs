//! The `Random` capability: a generator of numbers.

use std::hash::{BuildHasher, RandomState};

/// A source of random numbers. They are fine for games and sampling, and no good for secrets.
#[derive(Debug)]
pub struct Random(fastrand::Rng);

impl Random {
    /// Other numbers on every run.
    pub fn unseeded() -> Random {
        // The standard library's hashers get their keys from the operating system.
        Random::seeded(RandomState::new().hash_one(0))
    }

    /// The same numbers on every run, for tests.
    pub fn seeded(seed: u64) -> Random {
        Random(fastrand::Rng::with_seed(seed))
    }
}

#[crate::resource]
impl Random {
    /// A number of `low..high`, each as likely. It is an error if there is none.
    fn int(&mut self, low: i64, high: i64) -> Result<i64, String> {
        // An error of anyhow's may capture a backtrace, which is too slow for a unit of fuel.
        if low < high {
            Ok(self.0.i64(low..high))
        } else {
            Err(format!("there is no number in {low}..{high}"))
        }
    }

    /// A number from 0 up to but not including 1.
    fn float(&mut self) -> f64 {
        self.0.f64()
    }

    /// `true` or `false`, each as likely.
    fn bool(&mut self) -> bool {
        self.0.bool()
    }
}
