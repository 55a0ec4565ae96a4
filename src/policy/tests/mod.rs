//! Seeded properties of path readings, identity headers and cookies, and cases from the field.

mod backend;
mod headers;
mod readings;
mod web;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
