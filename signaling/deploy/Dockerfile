# From the repository's root: docker build -f signaling/deploy/Dockerfile .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --package farhand-signal

FROM debian:bookworm-slim
COPY --from=build /src/target/release/farhand-signal /usr/local/bin/
RUN install -d -o 65534 -g 65534 /data
USER 65534:65534
ENV FARHAND_HOME=/data
VOLUME /data
EXPOSE 9951/tcp 9951/udp
ENTRYPOINT ["farhand-signal", "serve"]
CMD ["--listen", "0.0.0.0:9951"]
