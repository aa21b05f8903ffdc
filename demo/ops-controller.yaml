# The database is left out on purpose.
services:
  - name: web
    actions: all
    settle: 2s
  - name: worker
    actions: [restart, logs]
mcp_servers: [duckduckgo, fetch]
