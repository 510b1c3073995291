# One node:  `docker compose up -d`, and then `docker compose exec registry cat admin-token`.
# A cluster: `FHIR_REGISTRY_ADMIN_TOKEN=… docker compose --profile cluster up -d proxy`. See docs/scaling.md.

x-server: &server
  build: .
  restart: unless-stopped
  # As long as the server itself waits for open requests, and a little more.
  stop_grace_period: 70s
  healthcheck:
    test: ["CMD", "fhir-registry", "ping"]
    interval: 10s
    timeout: 5s
    # A start that rebuilds the indexes of a large mirror takes minutes.
    start_period: 5m

x-keys: &keys
  AWS_ACCESS_KEY_ID: registry
  AWS_SECRET_ACCESS_KEY: ${CLUSTER_PASSWORD:-registry}

x-node: &node
  <<: *server
  profiles: [cluster]
  environment:
    <<: *keys
    AWS_ENDPOINT_URL: http://s3:8333
    PGPASSWORD: ${CLUSTER_PASSWORD:-registry}
    FHIR_REGISTRY_DATABASE: postgres://registry@postgres/registry
    FHIR_REGISTRY_BLOBS: s3://registry
    FHIR_REGISTRY_ADMIN_TOKEN: ${FHIR_REGISTRY_ADMIN_TOKEN:-}
    FHIR_REGISTRY_CONFIG: /etc/fhir-registry.toml
  configs:
    - source: node
      target: /etc/fhir-registry.toml
  depends_on:
    postgres:
      condition: service_healthy
    bucket:
      condition: service_completed_successfully

services:
  registry:
    <<: *server
    ports:
      - "127.0.0.1:4873:4873"
    volumes:
      - storage:/data

  node1:
    <<: *node
    volumes:
      - node1:/data

  node2:
    <<: *node
    volumes:
      - node2:/data

  proxy:
    profiles: [cluster]
    image: nginx:stable
    restart: unless-stopped
    ports:
      - "127.0.0.1:4874:80"
    configs:
      - source: proxy
        target: /etc/nginx/conf.d/default.conf
    depends_on:
      node1:
        condition: service_healthy
        restart: true
      node2:
        condition: service_healthy
        restart: true

  postgres:
    profiles: [cluster]
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: registry
      POSTGRES_PASSWORD: ${CLUSTER_PASSWORD:-registry}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that the image starts for its set-up listens only on a socket.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=registry"]
      interval: 2s
      retries: 30

  s3:
    profiles: [cluster]
    image: chrislusf/seaweedfs:4.18
    restart: unless-stopped
    entrypoint: [weed, server, -s3, -dir=/data, -ip=s3, -volume.max=0, -master.volumeSizeLimitMB=1024]
    environment: *keys
    volumes:
      - s3:/data

  # Makes the bucket, and has the store sync what is put in it.
  bucket:
    profiles: [cluster]
    image: chrislusf/seaweedfs:4.18
    entrypoint:
      - sh
      - -c
      - |
        ask() { echo "$$1" | weed shell -master=s3:9333 -filer=s3:8888; }
        until ask s3.bucket.list | grep -q registry; do ask "s3.bucket.create -name registry"; sleep 1; done
        ask "fs.configure -locationPrefix=/buckets/registry/ -fsync -apply"
    depends_on: [s3]

configs:
  node:
    content: |
      [auth]
      # Only the proxy can reach the nodes.
      trusted_proxies = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16"]
  # config/nginx.conf gives the reasons, and adds TLS.
  proxy:
    content: |
      upstream nodes { server node1:4873; server node2:4873; keepalive 32; }
      server {
          listen 80;
          client_max_body_size 0;
          location / {
              proxy_pass http://nodes;
              proxy_http_version 1.1;
              proxy_set_header Connection "";
              proxy_set_header Host $$http_host;
              proxy_set_header X-Forwarded-For $$remote_addr;
              proxy_set_header X-Forwarded-Proto $$scheme;
              proxy_set_header X-Forwarded-Host $$http_host;
              proxy_request_buffering off;
              proxy_buffering off;
              proxy_read_timeout 10m;
              proxy_connect_timeout 3s;
          }
      }

volumes:
  storage:
  node1:
  node2:
  postgres:
  s3:
