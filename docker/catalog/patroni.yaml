# What every member shares. Names, addresses and passwords come from the environment: see `member`.
scope: granary

bootstrap:
  dcs:
    # A dead primary is replaced once its key has run out. 20 s is Patroni's least.
    ttl: 20
    loop_wait: 2
    retry_timeout: 5
    # A commit waits for a standby, and only that standby may be promoted. Without `strict`, a
    # primary that has lost its standbys would go on alone.
    synchronous_mode: true
    synchronous_mode_strict: true
    postgresql:
      use_pg_rewind: true
      parameters:
        max_connections: 200
        password_encryption: scram-sha-256
        # Notice a vanished site, so that its sessions hold no lock and its standby is replaced.
        tcp_keepalives_idle: 10
        tcp_keepalives_interval: 2
        tcp_keepalives_count: 3
        wal_sender_timeout: 10s
        wal_receiver_timeout: 10s
        # A member that is away for long is copied afresh rather than filling the primary's disk.
        max_slot_wal_keep_size: 4GB
  initdb:
    - data-checksums
    - encoding: UTF8
    - locale: C
  post_bootstrap: bash /etc/granary/create-database

restapi:
  listen: 0.0.0.0:8008

postgresql:
  listen: 0.0.0.0:5432
  data_dir: /data/postgres
  pgpass: /tmp/pgpass
  use_unix_socket: true
  remove_data_directory_on_rewind_failure: true
  basebackup:
    checkpoint: fast
  parameters:
    unix_socket_directories: /var/run/postgresql
  authentication:
    superuser:
      username: postgres
    replication:
      username: replicator
  pg_hba:
    - local all all trust
    - local replication all trust
    - host replication replicator all scram-sha-256
    - host all all all scram-sha-256

watchdog:
  mode: "off"
