global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # Each instance reports only its own partitions, so scrape every one.
  - job_name: eligd
    static_configs:
      - targets: ["eligd-1:8080", "eligd-2:8080"]
