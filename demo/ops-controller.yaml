# The database is left out on purpose.
services:
  - web
  - name: worker
    actions: [restart, logs]
mcp_servers: [duckduckgo, fetch]
