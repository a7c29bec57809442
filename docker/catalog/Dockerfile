# One member of the replicated catalog: PostgreSQL under Patroni, or with another command, etcd.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

# PostgreSQL's query compiler is a third of the image, and no query of the catalog is worth compiling.
RUN printf 'path-exclude %s\n' '*/libLLVM*' '*/libz3*' '*/llvmjit*' '*/bitcode/*' >/etc/dpkg/dpkg.cfg.d/no-jit \
 && mkdir -p /etc/postgresql-common \
 && echo 'create_main_cluster = false' >/etc/postgresql-common/createcluster.conf \
 && apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        -o Dpkg::Options::=--force-confold postgresql patroni python3-etcd etcd-server \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
 && ln -s /usr/lib/postgresql/*/bin /usr/lib/postgresql/bin \
 && install -d -o postgres -g postgres -m 700 /data

ENV PATH=/usr/lib/postgresql/bin:$PATH
COPY --chown=postgres patroni.yaml member create-database /etc/granary/
USER postgres
VOLUME /data
CMD ["bash", "/etc/granary/member"]
