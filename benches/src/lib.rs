//! What the benchmark's programs share: workloads made from a seed, and a timer.

pub mod acl;
pub mod content;
pub mod paths;

use std::hint::black_box;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;

/// Every engine uses the product's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pub fn seeded(stream: u64) -> StdRng {
    StdRng::seed_from_u64(20_260_000 + stream)
}

/// `count` different numbers below `limit`.
pub fn distinct(random: &mut StdRng, limit: usize, count: usize) -> Vec<usize> {
    rand::seq::index::sample(random, limit, count).into_vec()
}

pub fn role(number: usize) -> String {
    format!("role-{number}")
}

/// One engine's pass over some questions.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Timed {
    pub nanoseconds: f64,
    pub answers: Vec<bool>,
}

/// Answers the questions once to warm up, then again and again for a third of a second.
pub fn time<Q>(questions: &[Q], mut decide: impl FnMut(&Q) -> bool) -> Timed {
    let answers = questions.iter().map(&mut decide).collect();
    let (started, mut count) = (Instant::now(), 0);
    while started.elapsed() < Duration::from_millis(330) {
        questions.iter().for_each(|question| _ = black_box(decide(black_box(question))));
        count += questions.len();
    }
    Timed { nanoseconds: started.elapsed().as_nanos() as f64 / count as f64, answers }
}
