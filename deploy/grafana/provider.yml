apiVersion: 1

providers:
  - name: eligd
    type: file
    options:
      path: /etc/grafana/dashboards
