# Scrapes one eligd on this machine, such as `eligd demo --stay --listen 127.0.0.1:8080`.
scrape_configs:
  - job_name: eligd
    scrape_interval: 5s
    static_configs:
      - targets: ["127.0.0.1:8080"]
