# Every host of the wide-area lab. The programs under test are mounted into it when it starts.
FROM granary-catalog

USER root
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends curl iproute2 nginx-light \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/*
