x-service: &service
  image: ${DEMO_IMAGE}
  network_mode: none

services:
  web: *service
  worker: *service
  database: *service
