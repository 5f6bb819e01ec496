# Builds the parlayd image. docs/operations.md says how to configure and run it.

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
# The CA certificates are for TLS to partners' endpoints, SMSCs and PostgreSQL.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /var/lib/parlayd --shell /usr/sbin/nologin parlayd \
    && install -d -o parlayd -g parlayd -m 700 /var/lib/parlayd
COPY --from=build /usr/local/bin/parlayd /usr/local/bin/parlayd
USER 10001:10001
WORKDIR /var/lib/parlayd
# The key file, and the database if it is SQLite, belong in this volume.
VOLUME /var/lib/parlayd
# Mount the configuration file at this path.
ENV PARLAYD_CONFIG=/etc/parlayd/parlayd.toml
# The partner listener and the admin listener.
EXPOSE 8310 8311
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["parlayd", "status"]
ENTRYPOINT ["parlayd"]
CMD ["serve"]
