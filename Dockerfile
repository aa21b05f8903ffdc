ARG GO_IMAGE=golang:1.26

FROM ${GO_IMAGE} AS build
ARG VERSION=dev
WORKDIR /src
COPY . .
# Any user may write /data, so that the controller can run as any.
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=${VERSION}" -o /out/usr/local/bin/ops-controller ./cmd/ops-controller \
 && mkdir -p /out/etc/ssl/certs /out/config \
 && mkdir -m 1777 /out/data /out/tmp \
 && cp /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ \
 && cp config/ops-controller.yaml /out/config/ \
 && chmod 0644 /out/config/ops-controller.yaml

FROM scratch
COPY --from=build /out/ /
ENV PATH=/usr/local/bin OPS_IN_IMAGE=1
VOLUME /data
EXPOSE 9000
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["ops-controller", "health"]
ENTRYPOINT ["ops-controller"]
