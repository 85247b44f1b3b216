# For `incomevalue up --monitor-port 9100 --sftp-port P`. Further valuators are on 9107 and up.
rule_files: [alarms.yml]
scrape_configs:
  - job_name: incomevalue
    static_configs:
      - { targets: ["127.0.0.1:9100"], labels: { service: gateway } }
      - { targets: ["127.0.0.1:9101"], labels: { service: quote-ingest } }
      - { targets: ["127.0.0.1:9102"], labels: { service: curve-builder } }
      - { targets: ["127.0.0.1:9103"], labels: { service: index-publisher } }
      - { targets: ["127.0.0.1:9104"], labels: { service: market-web } }
      - { targets: ["127.0.0.1:9105"], labels: { service: sftp } }
      - { targets: ["127.0.0.1:9106"], labels: { service: income-valuator } }
