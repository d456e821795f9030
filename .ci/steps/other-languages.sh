# shellcheck shell=bash
# This step is not in STEPS, because it installs two toolchains. It runs only when it is named.

step_other_languages() {
  need_python_tools
  install_packages golang-go golang-google-grpc-dev golang-google-protobuf-dev protoc-gen-go protoc-gen-go-grpc \
    golang-github-golang-protobuf-1-5-dev default-jdk-headless protobuf-compiler protobuf-compiler-grpc-java-plugin \
    libgrpc-java libprotobuf-java libnetty-java libperfmark-java libgeronimo-annotation-1.3-spec-java
  run shellcheck tests/other-languages
  need_binary
  run tests/other-languages target/debug/rightsd
}
