# What the controller may do. A change takes effect within 2 s; check it with 'ops-controller config check'.

# A bare name allows start, stop, restart, logs and pull. To allow less:
#   - name: dashboard
#     actions: [restart, logs]
# 'actions: all' adds update and rollback.
services:
  - ollama
  - dashboard
  - open-webui
  - model-gateway
  - mcp-gateway
  - comfyui
  - n8n
  - openclaw-gateway

# Models that may be pulled and deleted, such as [llama3.2, "deepseek-r1:*", "hf.co/unsloth/*"].
models: []

# Model registries that are reached over plain HTTP, as host:port.
insecure_registries: []

# MCP servers that may be added and removed, such as [duckduckgo, fetch].
mcp_servers: []

# Tokens besides the admin's. 'ops-controller token new NAME --role ROLE' prints an entry.
tokens:
