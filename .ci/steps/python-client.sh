# shellcheck shell=bash
STEPS+=(python_client python_wheel)

PYTHON_CLIENT_VENV=$PWD/target/python-client

# The client has an environment of its own, because the other steps use the name `rightsd` for plain generated stubs.
need_python_client_tools() {
  need_python_tools
  local wanted
  wanted=$(cat sdk/python/requirements.txt examples/documents/requirements.txt)
  [[ -f $PYTHON_CLIENT_VENV/installed && $(<"$PYTHON_CLIENT_VENV/installed") == "$wanted" ]] && return
  run python3 -m venv "$PYTHON_CLIENT_VENV"
  run "$PYTHON_CLIENT_VENV/bin/pip" install --quiet --requirement sdk/python/requirements.txt
  echo "$wanted" >"$PYTHON_CLIENT_VENV/installed"
}

with_python_client() {
  PATH="$PYTHON_CLIENT_VENV/bin:$PATH" PYTHONPATH="$PWD/sdk/python/src" run "$@"
}

python_client_tests() {
  with_python_client pytest -p no:cacheprovider -p rightsd.pytest_plugin -ra "$@"
}

step_python_client() {
  need openssl openssl
  need_python_client_tools
  need_postgres
  run shellcheck sdk/python/generate benches/clients/python/run benches/lists/run
  run ruff check --no-cache sdk/python benches/clients/python benches/lists
  run ruff format --no-cache --check sdk/python benches/clients/python benches/lists
  with_python_client mypy --config-file sdk/python/pyproject.toml --cache-dir target/mypy-client \
    sdk/python/src/rightsd examples/documents benches/clients/python benches/lists

  rm -rf target/python-generated && mkdir target/python-generated
  with_python_client sdk/python/generate "$PWD/target/python-generated"
  if ! diff --recursive --brief --exclude __pycache__ target/python-generated/rightsd/v1 sdk/python/src/rightsd/v1; then
    echo "the generated code is stale; run: PATH=$PYTHON_CLIENT_VENV/bin:\$PATH sdk/python/generate" >&2
    return 1
  fi

  need_binary
  run target/debug/rightsd test examples/documents/policy
  RIGHTSD_BINARY=$PWD/target/debug/rightsd python_client_tests sdk/python/tests --ignore sdk/python/tests/test_wheel.py
}

step_python_wheel() {
  need cc build-essential
  need_python_client_tools
  rm -rf target/wheels
  # The test of `cargo install` has left the dependencies in target, built with the features that the wheel needs.
  (cd sdk/python && with_python_client maturin build --profile dev --target-dir ../../target --out ../../target/wheels)
  RIGHTSD_WHEEL=$(echo "$PWD"/target/wheels/*.whl) python_client_tests sdk/python/tests/test_wheel.py
}
