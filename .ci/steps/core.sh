# shellcheck shell=bash
STEPS+=(core doc fuzz_targets)

# cargo_apart DIRECTORY COMMAND... runs Cargo on a crate outside the workspace, with the product's locked versions.
cargo_apart() {
  cp Cargo.lock "$1/Cargo.lock"
  run cargo "$2" --manifest-path "$1/Cargo.toml" "${@:3}"
}

# The library without its default features, as embedders build it.
step_core() {
  need cc build-essential
  local crates
  crates=$(cargo tree --locked --no-default-features --edges normal,build --prefix none)
  if grep --extended-regexp '^(tokio|tonic|hyper|clap|reqwest)[ _-]' <<<"$crates"; then
    echo "the core must not depend on the crates above" >&2
    return 1
  fi
  run cargo clippy --locked --no-default-features -- -D warnings
  run cargo clippy --locked --no-default-features --features proto -- -D warnings
  cargo_apart tests/embedder test --lib
}

step_doc() {
  need cc build-essential
  RUSTDOCFLAGS='-D warnings' run cargo doc --locked --no-deps --no-default-features
  # With the examples, the dependencies have the features that the step `clippy` checked them with.
  RUSTDOCFLAGS='-D warnings' run cargo doc --locked --no-deps --lib --examples
}

# The targets are compiled, and not run.
step_fuzz_targets() {
  need c++ build-essential
  # Other flags would replace what the other steps have compiled, so this build has a directory of its own.
  RUSTFLAGS='--cfg fuzzing' cargo_apart fuzz clippy --target-dir target/fuzz -- -D warnings
}
