# docs/operator/paging.md has every option. Keys in the Secret glycostream-pager are under /run/secrets/pager.
version: 1
ward_url: https://glycostream.hospital.example
receivers:
  alertmanager:
    type: alertmanager
    url: http://alertmanager.hospital.example:9093
routes:
  - to: [alertmanager]
dead_mans_switch:
  to: alertmanager
