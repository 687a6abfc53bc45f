rule_files: [alerts.yaml]
scrape_configs:
  # The alerts know the job by this name.
  - job_name: ntptc
    scrape_interval: 15s
    static_configs:
      - targets: ['127.0.0.1:9123']
    # For routers other than this machine:
    # scheme: https
    # authorization: { credentials_file: /etc/prometheus/ntptc-read-token }
