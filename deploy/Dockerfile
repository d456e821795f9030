# From the repository's root: docker build -f deploy/Dockerfile -t rightsd:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /src/target/release/rightsd /usr/local/bin/rightsd
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/rightsd"]
CMD ["--help"]
