# Not needed if Grafana already knows your Prometheus.
apiVersion: 1
datasources:
  - name: Prometheus (ntptc)
    type: prometheus
    access: proxy
    url: http://localhost:9090
