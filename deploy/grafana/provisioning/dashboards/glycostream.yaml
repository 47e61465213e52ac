# The dashboards are generated: glycostream grafana --out deploy/grafana/dashboards
apiVersion: 1
providers:
  - name: glycostream
    folder: glycostream
    folderUid: glycostream
    type: file
    options:
      path: /etc/grafana/dashboards
