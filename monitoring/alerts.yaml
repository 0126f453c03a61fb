# Prometheus alert rules for Weft. `critical` means that users are hurt, and `warning` names a cause or a risk.
# A share counts only with five or more bad events in its five minutes, so that one failure at night wakes nobody.

groups:
  - name: weft-screens
    rules:
      - alert: WeftOperationFailing
        expr: |
          sum by (job, bff, operation) (increase(weft_operations_total{result="failed"}[5m])) >= 5
          and
          sum by (job, bff, operation) (rate(weft_operations_total{result="failed"}[5m]))
            / sum by (job, bff, operation) (rate(weft_operations_total[5m])) > 0.05
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Over 5% of {{ $labels.operation }} on {{ $labels.bff }} has errors."
          description: >-
            Open the console on the admin port, which names the upstream at fault. If it names none, look for
            "internal error" in the log, and undo the latest reload or publish.

      - alert: WeftRouteFailing
        expr: |
          sum by (job, bff, route) (increase(weft_requests_total{status=~"5.."}[5m])) >= 5
          and
          sum by (job, bff, route) (rate(weft_requests_total{status=~"5.."}[5m]))
            / sum by (job, bff, route) (rate(weft_requests_total[5m])) > 0.05
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Over 5% of {{ $labels.route }} on {{ $labels.bff }} gets a 5xx."
          description: >-
            Read "failedCalls" and "errors" in the access log's lines for that route, or open its failed requests in
            the console on the admin port.

      - alert: WeftOperationDegraded
        expr: |
          sum by (job, bff, operation) (increase(weft_operations_total{result="degraded"}[5m])) >= 5
          and
          sum by (job, bff, operation) (rate(weft_operations_total{result="degraded"}[5m]))
            / sum by (job, bff, operation) (rate(weft_operations_total[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 5% of {{ $labels.operation }} on {{ $labels.bff }} has stale or fallback values."
          description: >-
            The screen is up, and part of it is old or a stand-in. Find the failing upstream in the console on the
            admin port, and tell its team before the stale values run out.

  - name: weft-backends
    rules:
      - alert: WeftUpstreamFailing
        expr: |
          sum by (job, upstream) (increase(weft_upstream_calls_total{outcome!~"success|refused|cancelled"}[5m])) >= 5
          and
          sum by (job, upstream) (rate(weft_upstream_calls_total{outcome!~"success|refused|cancelled"}[5m]))
            / sum by (job, upstream) (rate(weft_upstream_calls_total[5m])) > 0.05
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Over 5% of the calls to {{ $labels.upstream }} fail."
          description: >-
            Tell that backend's team. The log's warn lines for the upstream have the cause, and the console has the
            screens that it hurts. If the outcome is "overloaded", its "concurrency" in the config is used up.

      - alert: WeftUpstreamSlow
        expr: |
          histogram_quantile(0.95, sum by (job, upstream, le) (rate(weft_upstream_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One in twenty calls to {{ $labels.upstream }} takes over a second."
          description: >-
            Look at that backend's own load, and at the slow requests in the console. If every upstream is slow at
            once, look at the gateway's load and the network.

      # Without calls, a breaker stays half open and a host stays down, whatever the backend does. So these two need some.
      - alert: WeftBreakerOpen
        expr: |
          max by (job, upstream) (weft_breaker_state) > 0
          and
          sum by (job, upstream) (rate(weft_upstream_calls_total{outcome="breaker_open"}[5m])) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Calls to {{ $labels.upstream }} are not sent, since its breaker is open."
          description: >-
            Bring the backend back, and the breaker closes by itself. Weft needs no restart. The log's warn lines
            before "breaker open" say how the calls failed.

      - alert: WeftHostDown
        expr: |
          min by (job, upstream, host) (weft_host_up) == 0
          and on (job, upstream)
          sum by (job, upstream) (rate(weft_upstream_calls_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.host }} of {{ $labels.upstream }} is down."
          description: Restart that host, or take it out of the upstream. Check that any others can carry its load.

  - name: weft-gateway
    rules:
      # It knows a Weft by its metrics of the last day, so the job may have any name.
      - alert: WeftDown
        expr: up == 0 and on (job, instance) last_over_time(weft_processes[1d])
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot scrape {{ $labels.instance }}."
          description: >-
            Check that the process runs and that its admin port can be reached. If it will not start, "weft check"
            says what is wrong with the config.

      - alert: WeftShedding
        expr: sum by (job, instance, bff) (rate(weft_limit_decisions_total{limit="lag"}[2m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and refuses requests to {{ $labels.bff }}."
          description: Add workers or instances. If one caller makes the load, give it a rate limit.

      - alert: WeftBusy
        expr: rate(weft_event_loop_busy_seconds_total[5m]) / weft_processes > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is at work over 85% of the time."
          description: Add workers or instances before it has to shed requests. Check that it has a core for each worker.

      - alert: WeftGatewaySlow
        expr: |
          histogram_quantile(0.99, sum by (job, bff, le) (rate(weft_gateway_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One in a hundred requests to {{ $labels.bff }} spends over 100 ms in the gateway itself."
          description: >-
            No backend is at fault. Look at the gateway's load, then at Redis, at your own resolvers and filters, and
            at clients that are slow to send their bodies.

      - alert: WeftStoreDown
        expr: weft_store_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its store."
          description: >-
            Check Redis and the network to it. Until it is back, nothing can be published, and each process counts
            limits alone, or refuses requests under "onStoreDown: deny".

      - alert: WeftReloadRefused
        expr: increase(weft_reloads_total{result="refused"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has refused a new config."
          description: >-
            The old config is still serving, and a restart may fail. Mend what "reload refused" in the log lists, and
            reload again.
