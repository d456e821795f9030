# The minimal image: a static binary and no distribution. From the repository's root, on Linux:
#
#   mkdir -p target/static
#   cargo rustc --release --locked --bin rightsd -- -C target-feature=+crt-static --emit link=target/static/rightsd
#   docker build -f deploy/static/Dockerfile -t rightsd:0.1.0 .

# With no shell to run mkdir, an empty directory has to be copied from another stage.
FROM scratch AS directories
WORKDIR /empty
COPY LICENSE /

FROM scratch
LABEL org.opencontainers.image.title="rightsd" org.opencontainers.image.licenses="Apache-2.0"
COPY --chmod=0644 LICENSE /usr/share/doc/rightsd/LICENSE
COPY --chmod=0644 deploy/static/etc/hosts deploy/static/etc/nsswitch.conf /etc/
# A new Docker volume takes the owner of the directory that it is mounted on.
COPY --from=directories --chown=65532:65532 /empty /var/cache/rightsd
COPY --from=directories --chown=65532:65532 /empty /run/rightsd
COPY --chmod=0755 target/static/rightsd /usr/local/bin/rightsd
ENV PATH=/usr/local/bin
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/rightsd"]
CMD ["--help"]
