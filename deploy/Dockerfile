# From the repository's root: docker build -f deploy/Dockerfile -t tokengate .

FROM rust:1.95-bookworm AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends cmake \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --locked --release \
    && install -D -s target/release/tokengate /out/tokengate \
    && mkdir /out/data

# glibc and CA certificates, with no shell and no package manager.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /out/tokengate /usr/local/bin/tokengate
COPY --from=build --chown=65532:65532 /out/data /var/lib/tokengate
USER 65532:65532
# Mount the folder that holds gateway.yaml here, and give it `data_dir: /var/lib/tokengate`.
WORKDIR /etc/tokengate
VOLUME /var/lib/tokengate
EXPOSE 8080 9901
# With the address given, a rejected edit of the config cannot fail the probe.
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["tokengate", "health", "--ready", "--address", "127.0.0.1:9901"]
ENTRYPOINT ["tokengate"]
CMD ["run"]
