openapi: 3.1.0
info:
  title: Evenkeel's admin API
  version: "1"
  description: Later releases may add fields, and types of event. api.md explains the access rules.
servers:
  - url: http://127.0.0.1:9901
security: [{}, {token: []}]

paths:
  /health:
    get:
      summary: Whether the balancer itself works
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Health"}
  /ready:
    get:
      summary: Whether this instance should get traffic
      security: []
      responses:
        "200": {$ref: "#/components/responses/Ready"}
        "503": {$ref: "#/components/responses/Ready"}
  /metrics:
    get:
      summary: Prometheus metrics
      responses:
        "200": {description: The text format, content: {text/plain: {schema: {type: string}}}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/upstreams:
    get:
      summary: Every upstream
      responses:
        "200":
          description: In the config's order
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Upstream"}}}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/upstreams/{name}: &upstream
    parameters: [{$ref: "#/components/parameters/name"}]
    get:
      summary: One upstream
      responses:
        "200": {description: The upstream, content: {application/json: {schema: {$ref: "#/components/schemas/Upstream"}}}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/pools/{name}/status: *upstream
  /api/v1/upstreams/{name}/health_check:
    parameters: [{$ref: "#/components/parameters/name"}]
    put:
      summary: Override keys of [upstream.health_check], and restart that checker
      requestBody:
        required: true
        description: Keys as in the file. They add to earlier overrides, and null takes one back.
        content: {application/json: {schema: {type: object}, example: {interval: 2s, path: /ready}}}
      responses: &probes
        "200":
          description: The probes as they are now
          content:
            application/json:
              schema:
                type: object
                required: [name, health_check, overrides]
                properties:
                  name: {type: string}
                  health_check: {type: [object, "null"]}
                  overrides: {type: object}
        4XX: {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Leaving"}
        "507": {$ref: "#/components/responses/NotStored"}
    delete:
      summary: Go back to the file's probes, and restart that checker
      responses: *probes
  /api/v1/backends/{id}:
    parameters: [{$ref: "#/components/parameters/id"}]
    get: &backend
      summary: One backend
      responses:
        "200": {description: The backend, content: {application/json: {schema: {$ref: "#/components/schemas/Backend"}}}}
        4XX: {$ref: "#/components/responses/Error"}
    put:
      summary: Add a backend, or replace the table of an added one
      requestBody:
        description: The keys of a backend's table. The ID gives its address or its name.
        content: {application/json: {schema: {type: object}, example: {address: "10.0.0.1:80", weight: 2}}}
      responses: &added
        "200":
          description: It is in force
          content:
            application/json:
              schema:
                type: object
                required: [id, backends, warnings]
                properties:
                  id: {type: string}
                  backends: {$ref: "#/components/schemas/Backends", description: Those that have the ID now}
                  warnings: {$ref: "#/components/schemas/Strings"}
        4XX: {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Leaving"}
        "507": {$ref: "#/components/responses/NotStored"}
    delete:
      summary: Remove an added backend
      responses: *added
  /api/v1/members/{id}/status:
    parameters: [{$ref: "#/components/parameters/id"}]
    get: *backend
  /api/v1/backends/{id}/history:
    parameters: [{$ref: "#/components/parameters/id"}]
    get:
      summary: A backend's latest probes
      responses:
        "200":
          description: Oldest first
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [timestamp, healthy, latency_ms, error]
                  properties:
                    timestamp: {$ref: "#/components/schemas/Time"}
                    healthy: {type: boolean}
                    latency_ms: {type: number}
                    error: {type: [string, "null"]}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/backends/{id}/state:
    parameters: [{$ref: "#/components/parameters/id"}]
    put:
      summary: Drain, disable or enable
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [state], properties: {state: {$ref: "#/components/schemas/State"}}}
      responses:
        "200":
          description: It is in force
          content:
            application/json:
              schema:
                type: object
                required: [id, state, warnings, backends]
                properties:
                  id: {type: string}
                  state: {$ref: "#/components/schemas/State"}
                  warnings: {$ref: "#/components/schemas/Strings"}
                  backends: {$ref: "#/components/schemas/Backends"}
        4XX: {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Leaving"}
        "507": {$ref: "#/components/responses/NotStored"}
  /api/v1/backends/{id}/weight:
    parameters: [{$ref: "#/components/parameters/id"}]
    put:
      summary: Override a weight
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [weight]
              properties: {weight: {type: integer, minimum: 1, maximum: 1000000}}
      responses: &weight
        "200":
          description: It is in force
          content:
            application/json:
              schema:
                type: object
                required: [id, weight, backends]
                properties:
                  id: {type: string}
                  weight: {type: integer}
                  backends: {$ref: "#/components/schemas/Backends"}
        4XX: {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Leaving"}
        "507": {$ref: "#/components/responses/NotStored"}
    delete:
      summary: Go back to the file's weight
      responses: *weight
  /api/v1/health: &summary
    get:
      summary: Each backend's history, summed up
      responses:
        "200":
          description: The nullable fields are null before the first probe
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [id, total_checks, healthy_checks, uptime_percent, avg_latency_ms, last_check]
                  properties:
                    id: {type: string}
                    total_checks: {type: integer}
                    healthy_checks: {type: integer}
                    uptime_percent: {type: [number, "null"]}
                    avg_latency_ms: {type: [number, "null"]}
                    last_check: {$ref: "#/components/schemas/TimeOrNull"}
        4XX: {$ref: "#/components/responses/Error"}
  /gateway/api/health: *summary
  /api/v1/events:
    get:
      summary: The last 1,000 events, or a live stream of them
      parameters:
        - name: Last-Event-ID
          in: header
          description: The stream begins after this seq; without it, with the next event.
          schema: {type: integer}
      responses:
        "200":
          description: Oldest first. In the stream each event has its seq as `id`, and its JSON as `data`.
          content:
            application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}
            text/event-stream: {schema: {type: string}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/kill_switch:
    get:
      summary: The kill switch
      responses:
        "200": {$ref: "#/components/responses/KillSwitch"}
        4XX: {$ref: "#/components/responses/Error"}
    put:
      summary: Set the API's own source of the kill switch
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [active], properties: {active: {type: boolean}}}}}
      responses:
        "200": {$ref: "#/components/responses/KillSwitch"}
        4XX: {$ref: "#/components/responses/Error"}
        "507": {$ref: "#/components/responses/NotStored"}
  /api/v1/reload:
    post:
      summary: Reload the config
      responses:
        "200":
          description: It is in force
          content:
            application/json:
              schema:
                type: object
                required: [changes, warnings]
                properties: {changes: {type: string}, warnings: {$ref: "#/components/schemas/Strings"}}
        "422":
          description: The previous config stays in force
          content:
            application/json:
              schema:
                type: object
                required: [error, errors, bad_config]
                properties:
                  error: {type: string}
                  errors: {$ref: "#/components/schemas/Strings"}
                  bad_config: {type: boolean, description: False if a port or a log could not be opened}
        4XX: {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Leaving"}
  /api/v1/config:
    get:
      summary: The effective config
      responses:
        "200":
          description: Secrets read "[hidden]"
          content:
            application/json:
              schema:
                type: object
                required: [hash, config, overrides]
                properties:
                  hash: {type: string, description: "Of the file's listeners and upstreams, without overrides"}
                  config: {type: object, description: "The file's tables and keys, with defaults and overrides"}
                  overrides:
                    type: object
                    required: [states, weights, health_checks]
                    properties:
                      states: {type: object, additionalProperties: {$ref: "#/components/schemas/State"}}
                      weights: {type: object, additionalProperties: {type: integer}}
                      health_checks: {type: object, additionalProperties: {type: object}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/certificates:
    get:
      summary: The certificates that Evenkeel presents, and any other changed file that it has refused
      responses:
        "200":
          description: Those from ACME come first
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Certificate"}}}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/cluster:
    get:
      summary: The live nodes and their views
      responses:
        "200": {description: The cluster, content: {application/json: {schema: {$ref: "#/components/schemas/Cluster"}}}}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/old_processes:
    get:
      summary: The processes that upgrades have replaced, and that still drain
      responses:
        "200":
          description: Oldest first
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [pid, since, until]
                  properties:
                    pid: {type: integer}
                    since: {type: string}
                    until: {type: [string, "null"], description: Null for a process of release 0.1}
        4XX: {$ref: "#/components/responses/Error"}
  /api/v1/overview:
    get:
      summary: All that the dashboard shows
      responses:
        "200":
          description: Its form follows the dashboard's needs, so scripts should use the other routes
          content: {application/json: {schema: {type: object}}}
        4XX: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}}
    id:
      name: id
      in: path
      required: true
      description: UPSTREAM@NAME, UPSTREAM@HOST:PORT, UPSTREAM@srv:NAME or UPSTREAM@unix:PATH, with slashes percent-encoded
      schema: {type: string}
  responses:
    Error:
      description: Nothing has changed
      content: &error
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error: {type: string}
              ids: {$ref: "#/components/schemas/Strings", description: "With 409, those of the name's addresses"}
    Leaving: {description: "The process is on its way out; ask again", content: *error}
    NotStored: {description: "It is in force, but not in the state file", content: *error}
    Health:
      description: 503 when it is wedged
      content:
        application/json:
          schema:
            type: object
            required: [status, version, uptime_seconds, kill_switch_active, ready]
            properties:
              status: {enum: [healthy, unhealthy, draining]}
              version: {type: string}
              uptime_seconds: {type: integer}
              kill_switch_active: {type: boolean}
              ready: {type: boolean}
              subsystems: {type: object, additionalProperties: {type: boolean}}
    Ready:
      description: 503 when it is not
      content:
        application/json:
          schema:
            type: object
            required: [ready]
            properties: {ready: {type: boolean}, reason: {enum: [unhealthy, draining, kill_switch]}}
    KillSwitch:
      description: It is on while any source is
      content:
        application/json:
          schema:
            type: object
            required: [active, sources]
            properties:
              active: {type: boolean}
              sources: {type: array, items: {enum: [config, api, signal, sentinel_file]}}
  schemas:
    Time: {type: string, format: date-time, pattern: '^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$'}
    TimeOrNull: {oneOf: [{$ref: "#/components/schemas/Time"}, {type: "null"}]}
    Strings: {type: array, items: {type: string}}
    State: {enum: [ready, draining, disabled]}
    Backends: {type: array, items: {$ref: "#/components/schemas/Backend"}}
    Upstream:
      type: object
      required: [name, backends, unresolved]
      properties:
        name: {type: string}
        backends: {$ref: "#/components/schemas/Backends"}
        unresolved: {$ref: "#/components/schemas/Strings", description: Listed backends that have no address yet}
        leaving:
          description: Backends that have left, and may still have something in flight
          type: array
          items:
            type: object
            properties: {name: {type: string}, address: {type: string}, in_flight: {type: integer}}
        discovery:
          description: "Null without [upstream.discovery]"
          type: [object, "null"]
          properties:
            location: {type: [string, "null"], description: "The file, or the URL without its path and credentials"}
            error: {type: [string, "null"], description: Why the last good list stands in for it}
            last_success: {$ref: "#/components/schemas/TimeOrNull"}
            api: {type: boolean}
            refused:
              description: Targets with an address that may not be used
              type: array
              items: {type: object, properties: {name: {type: string}, reason: {type: string}}}
    Backend:
      type: object
      required: [id, name, address, healthy, eligible, confirmed, score, share, impairment, state, circuit, reason,
                 since, returns_at, weight, backup, in_flight, probes_passed_in_a_row, probes_failed_in_a_row,
                 requests_failed_in_a_row]
      properties:
        id: {type: string, description: "By its name, or by its address if the name has several"}
        name: {type: string, description: "The name that it was given, or else its target"}
        address: {type: string}
        target: {type: string, description: Its address as configured}
        source: {enum: [config, file, url, api]}
        healthy: {type: boolean, description: "Probes pass it, and it is not ejected"}
        eligible: {type: boolean, description: Healthy and ready}
        confirmed:
          type: [boolean, "null"]
          description: A probe that began after the start, and after the latest enable, agrees with the verdict. Null without probes
        score: {type: number, minimum: 0, maximum: 1}
        share: {type: number, minimum: 0, maximum: 1, description: "Of its usual traffic; below 1 while it is degraded or stalled"}
        impairment: {enum: [none, degraded, stalled]}
        state: {$ref: "#/components/schemas/State"}
        circuit: {enum: [closed, open, half_open]}
        reason: {type: [string, "null"], description: "Why it is out, on trial, degraded or stalled"}
        since: {$ref: "#/components/schemas/Time"}
        returns_at: {$ref: "#/components/schemas/TimeOrNull", description: The earliest}
        weight: {type: integer}
        agent:
          description: What its agent has set, or null without one. A max_connections of 0 leaves the configured limit
          type: [object, "null"]
          properties: {weight_percent: {type: integer}, max_connections: {type: integer}}
        backup: {type: boolean}
        in_flight: {type: integer}
        probes_passed_in_a_row: {type: integer}
        probes_failed_in_a_row: {type: integer}
        requests_failed_in_a_row: {type: integer}
    Event:
      type: object
      required: [seq, timestamp, type, id, url, upstream, routes, reason]
      properties:
        seq: {type: integer}
        timestamp: {$ref: "#/components/schemas/Time"}
        type: {enum: [health, state, share]}
        id: {type: string}
        url: {type: string}
        upstream: {type: string}
        routes: {$ref: "#/components/schemas/Strings", description: The listeners that lead to it}
        healthy: {type: boolean, description: For types health and share}
        previous: {type: boolean, description: For types health and share}
        state: {$ref: "#/components/schemas/State", description: For type state}
        impairment: {enum: [none, degraded, stalled], description: For type share}
        share: {type: number, description: For type share}
        reason: {type: string}
    Cluster:
      type: object
      required: [enabled, connected, nodes, silent, disputed]
      properties:
        enabled: {type: boolean}
        connected: {type: boolean}
        nodes:
          description: Those that are live, with this one first
          type: array
          items:
            type: object
            required: [name, self, config_hash, backends]
            properties:
              name: {type: string}
              self: {type: boolean}
              config_hash: {type: string}
              backends:
                description: The verdicts of its own probes, by address
                type: array
                items:
                  type: object
                  required: [id, healthy]
                  properties: {id: {type: string}, healthy: {type: boolean}}
        silent: {$ref: "#/components/schemas/Strings", description: Nodes that have stopped without a word}
        disputed:
          type: array
          items:
            type: object
            required: [id, up, down]
            properties:
              id: {type: string}
              up: {$ref: "#/components/schemas/Strings"}
              down: {$ref: "#/components/schemas/Strings"}
    Certificate:
      type: object
      required: [names, source, file, listeners, upstreams, expires_at, next_renewal_at, last_error]
      properties:
        names: {$ref: "#/components/schemas/Strings"}
        source: {enum: [acme, file]}
        file: {type: string}
        listeners: {$ref: "#/components/schemas/Strings"}
        upstreams: {$ref: "#/components/schemas/Strings"}
        expires_at: {type: [string, "null"], description: Null until there is a certificate}
        next_renewal_at: {type: [string, "null"], description: The next attempt. Null for a file}
        last_error: {type: [string, "null"], description: Why it could not be renewed. Null once it has been}
