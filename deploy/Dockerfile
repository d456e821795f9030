# Compiles rightsd and puts it on a distroless base. From the repository's root:
#
#   docker build -f deploy/Dockerfile -t rightsd:0.1.0 .

# Both stages use one Debian release, because the binary needs a glibc at least as new as the one it was linked with.
FROM rust:1.95-trixie AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked && mkdir /empty

FROM gcr.io/distroless/cc-debian13:nonroot
LABEL org.opencontainers.image.title="rightsd" org.opencontainers.image.licenses="Apache-2.0"
# A new Docker volume takes the owner of the directory that it is mounted on.
COPY --from=build --chown=65532:65532 /empty /var/cache/rightsd
COPY --from=build --chown=65532:65532 /empty /run/rightsd
COPY --from=build /src/target/release/rightsd /usr/local/bin/rightsd
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/rightsd"]
CMD ["--help"]
