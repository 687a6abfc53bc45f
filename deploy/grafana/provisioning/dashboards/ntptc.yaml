apiVersion: 1
providers:
  - name: ntptc
    type: file
    options:
      path: /var/lib/grafana/dashboards/ntptc # put ntptc.json here
