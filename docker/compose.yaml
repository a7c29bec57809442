# Three sites on one machine. Each has a Granary node, a PostgreSQL member under Patroni, and a
# member of the etcd cluster that Patroni elects its primary through. Start it with `docker/up`.

x-common: &common
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Only the services' own names resolve: those of a dead site are not asked for outside.
  dns: 127.0.0.1
  # Docker leaves such a question unanswered, which by default would hold the asker for 10 s.
  dns_opt: ["timeout:1", "attempts:2"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

x-node: &node
  <<: *common
  image: ${GRANARY_IMAGE:-granary}
  networks: [front, catalog]
  secrets: [admin_token, cluster_secret, catalog_url]
  # Longer than the node's own shutdown_grace.
  stop_grace_period: 40s

x-node-environment: &node-environment
  GRANARY_ADMIN_TOKEN_FILE: /run/secrets/admin_token
  GRANARY_CLUSTER_SECRET_FILE: /run/secrets/cluster_secret
  GRANARY_CATALOG_FILE: /run/secrets/catalog_url
  GRANARY_REVERSE_DNS: "false"

x-postgres: &postgres
  <<: *common
  image: granary-catalog
  networks: [catalog, election]
  secrets: [patroni_password, catalog_password]
  shm_size: 256m
  stop_grace_period: 30s

x-postgres-environment: &postgres-environment
  PATRONI_ETCD3_HOSTS: etcd-1:2379,etcd-2:2379,etcd-3:2379

x-etcd: &etcd
  <<: *common
  image: granary-catalog
  command: [etcd]
  networks: [election]

x-etcd-environment: &etcd-environment
  ETCD_DATA_DIR: /data/etcd
  ETCD_INITIAL_CLUSTER: etcd-1=http://etcd-1:2380,etcd-2=http://etcd-2:2380,etcd-3=http://etcd-3:2380
  ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
  ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
  ETCD_AUTO_COMPACTION_RETENTION: 1h
  # In milliseconds, with room for wide-area round trips.
  ETCD_HEARTBEAT_INTERVAL: "200"
  ETCD_ELECTION_TIMEOUT: "2000"

services:
  node-1:
    <<: *node
    environment:
      <<: *node-environment
      GRANARY_NAME: node-1
      GRANARY_SITE: site-1
      GRANARY_ADVERTISE: http://node-1:7070
      GRANARY_PUBLIC_URL: http://${GRANARY_HOST:-127.0.0.1}:${GRANARY_PORT_1:-7071}
    ports: ["${GRANARY_BIND:-127.0.0.1}:${GRANARY_PORT_1:-7071}:7070"]
    volumes: ["node-1:/data"]
  postgres-1:
    <<: *postgres
    environment:
      <<: *postgres-environment
      PATRONI_NAME: postgres-1
    volumes: ["postgres-1:/data"]
  etcd-1:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-1
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-1:2380
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-1:2379
    volumes: ["etcd-1:/data"]

  node-2:
    <<: *node
    environment:
      <<: *node-environment
      GRANARY_NAME: node-2
      GRANARY_SITE: site-2
      GRANARY_ADVERTISE: http://node-2:7070
      GRANARY_PUBLIC_URL: http://${GRANARY_HOST:-127.0.0.1}:${GRANARY_PORT_2:-7072}
    ports: ["${GRANARY_BIND:-127.0.0.1}:${GRANARY_PORT_2:-7072}:7070"]
    volumes: ["node-2:/data"]
  postgres-2:
    <<: *postgres
    environment:
      <<: *postgres-environment
      PATRONI_NAME: postgres-2
    volumes: ["postgres-2:/data"]
  etcd-2:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-2
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-2:2380
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-2:2379
    volumes: ["etcd-2:/data"]

  node-3:
    <<: *node
    environment:
      <<: *node-environment
      GRANARY_NAME: node-3
      GRANARY_SITE: site-3
      GRANARY_ADVERTISE: http://node-3:7070
      GRANARY_PUBLIC_URL: http://${GRANARY_HOST:-127.0.0.1}:${GRANARY_PORT_3:-7073}
    ports: ["${GRANARY_BIND:-127.0.0.1}:${GRANARY_PORT_3:-7073}:7070"]
    volumes: ["node-3:/data"]
  postgres-3:
    <<: *postgres
    environment:
      <<: *postgres-environment
      PATRONI_NAME: postgres-3
    volumes: ["postgres-3:/data"]
  etcd-3:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-3
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-3:2380
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-3:2379
    volumes: ["etcd-3:/data"]

networks:
  # Docker publishes no port of a container that is only on internal networks.
  front:
  catalog:
    internal: true
  # etcd asks for no password, so only Patroni can reach it.
  election:
    internal: true

volumes:
  node-1:
  postgres-1:
  etcd-1:
  node-2:
  postgres-2:
  etcd-2:
  node-3:
  postgres-3:
  etcd-3:

secrets:
  admin_token:
    file: ${GRANARY_SECRETS:-./secrets}/admin_token
  cluster_secret:
    file: ${GRANARY_SECRETS:-./secrets}/cluster_secret
  catalog_url:
    file: ${GRANARY_SECRETS:-./secrets}/catalog_url
  catalog_password:
    file: ${GRANARY_SECRETS:-./secrets}/catalog_password
  patroni_password:
    file: ${GRANARY_SECRETS:-./secrets}/patroni_password
