FROM rust:1-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY .cargo .cargo
COPY config config
COPY examples examples
COPY src src
RUN cargo build --profile dist --locked

FROM debian:bookworm-slim
RUN useradd --uid 10001 --no-create-home registry && install -d -o registry -g registry /data
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/dist/fhir-registry /usr/local/bin/
USER 10001
WORKDIR /data
ENV FHIR_REGISTRY_LISTEN=0.0.0.0:4873 FHIR_REGISTRY_STORAGE=/data
VOLUME /data
EXPOSE 4873
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["fhir-registry", "ping"]
ENTRYPOINT ["fhir-registry"]
