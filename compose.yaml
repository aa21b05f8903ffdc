# The sidecar as it belongs in a stack. Copy the service and the volume into your own Compose file.
# It finds its project by itself, and its neighbours reach it at http://ops-controller:9000.
services:
  ops-controller:
    build: .
    image: ${OPS_IMAGE:-ops-controller}
    restart: unless-stopped
    user: "65532:65532"
    group_add:
      - "${DOCKER_GID:?set it to the group of the socket, which 'stat -c %g /var/run/docker.sock' prints}"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # No port is published: only the stack can reach it.
    environment:
      # Left empty, a token is generated into /data/token.
      OPS_CONTROLLER_TOKEN: ${OPS_CONTROLLER_TOKEN:-}
      OPS_OBSERVE: "on"
    volumes:
      - ${DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock
      # The folder, not the file: an editor that saves by renaming would leave the old file mounted.
      - ./config:/config:ro
      - ops-data:/data

volumes:
  ops-data:
