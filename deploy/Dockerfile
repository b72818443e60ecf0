# The image is for external NATS and ClickHouse, so it has no npm.
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /annal ./cmd/annal

# The binary needs glibc's loader even without cgo, because it can load ClickHouse.
FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /annal /usr/local/bin/annal
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["annal"]
CMD ["serve"]
