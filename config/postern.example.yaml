# An example configuration. docs/configuration.md explains the file, and docs/api.md lists every field.
#
#   export DEPLOYER_SECRET=$(openssl rand -hex 32) NOTES_API_KEY=example
#   postern apply config/postern.example.yaml --dry-run   # shows what a running server would change
#   postern serve --config config/postern.example.yaml    # applies it at each start
#
# ${NAME} comes from the environment or a .env file, and ${NAME:-text} has a default.
# You choose each id. Keep it: another id is another object.

# Read only at start. Each is a POSTERN_ variable in lower case, and the variable or its flag wins.
settings:
  port: 4000
  log_level: info
  # url: https://auth.example.com
  # trust_proxy: [127.0.0.1]
  # data_dir: ../data                 # relative to this file
  # database_url: ${DATABASE_URL}
  # master_key: ${MASTER_KEY}
# Have every operator of the dashboard set up an authenticator app. Left out, it stays as it is.
# operator_policy:
#   require_second_factor: true

# Your MCP servers and APIs.
resources:
  - id: todo # its issuer is <url>/resources/todo
    name: Todo MCP
    resource_uri: ${TODO_URL:-http://localhost:3002/}
    scopes:
      - name: todo:read
        description: Read your todos
      - name: todo:write
        description: Change your todos
    default_scopes: [todo:read]
    access_token_expiry: 900 # seconds
    # client_policy: # only these of the clients that register themselves
    #   allow: [claude.ai, "*.example.com", "cursor:", loopback]
    # enable_dpop: true # clients may bind their tokens to a key
    # enable_id_jag: true # organizations' providers may authorize clients
    # With no connection_ids, its users sign in by every default connection.

  - id: notes # behind the gateway, at <url>/mcp/notes
    name: Notes
    scopes: [notes:read, notes:write]
    # role_scopes: # the most that each role or group may get
    #   admin: [notes:read, notes:write]
    #   member: [notes:read]
    connection_ids: [staff]
    gateway:
      slug: notes
      upstream_url: http://localhost:8080/mcp
      upstream_headers:
        X-Api-Key: ${NOTES_API_KEY}
      tool_scopes:
        "*": [notes:read]
        delete_note: [notes:write]
      # blocked_tools: ["debug_*"] # nobody sees or calls these
# The ways to sign in.
connections:
  - id: login # your own login page
    type: bridge
    name: Our login
    login_url: http://localhost:3001/login
    require_verifier: true
    default: true

  - id: staff # add its users with: postern users create
    type: password
    name: Staff passwords
    default: false

  # Postern tries a provider when its connection is made or changed, so these need real values.
  # - id: google
  #   provider: google
  #   client_id: ${GOOGLE_CLIENT_ID}
  #   client_secret: ${GOOGLE_CLIENT_SECRET}
  #   allowed_domains: [example.com]
  #   default: true
  #
  # - id: acme-sso
  #   type: saml
  #   name: Acme single sign-on
  #   organization_id: acme
  #   idp_metadata_url: https://sso.acme.example/metadata
  #   default: true

# Your customers.
organizations:
  - id: acme
    display_name: Acme
    external_id: "1042" # your own id for it
    domains: [acme.example]
    metadata:
      plan: enterprise

# Each has an organization_id or a resource_id. MCP clients that register themselves are not listed.
clients:
  - id: acme-deployer # a customer's machine client
    organization_id: acme
    name: Deployer
    scopes: [deploy:applications]
    audience: [api.example.com]
    custom_claims:
      environment: production
    plain_secret: ${DEPLOYER_SECRET} # 32 characters or more

  - id: todo-desktop # an app of your own that signs users in
    resource_id: todo
    name: Todo for the desktop
    public: true
    redirect_uris: [http://localhost/callback]

# Calls to your backend. Make a secret with: echo whsec_$(openssl rand -base64 32)
# webhooks:
#   - id: events
#     url: https://app.example.com/postern
#     event_types: [user, consent]
#     plain_secret: ${WEBHOOK_SECRET}
#   - id: logins # decides about users who do not come by your own login page
#     type: login
#     url: https://app.example.com/postern
#     plain_secret: ${WEBHOOK_SECRET}
