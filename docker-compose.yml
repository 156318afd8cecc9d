# Written by `flexmarket deploy`, format 1. Start it with `docker compose up`.
x-agent: &id001
  image: flexmarket:local
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  user: "${FLEXMARKET_USER:-10001:10001}"
  security_opt: ['no-new-privileges:true']
  environment: {FLEXMARKET_HOST_OUT: results/reference-N}
  tmpfs: [/tmp]
  networks: [market]
  depends_on:
    setup: {condition: service_completed_successfully}
  entrypoint: [flock, --shared, --no-fork, /out, flexmarket]
services:
  setup:
    build:
      context: "."
      dockerfile: deploy/Dockerfile
      args:
        BASE: "${FLEXMARKET_BASE:-python:3.11-slim}"
    image: flexmarket:local
    pull_policy: never
    init: true
    read_only: true
    cap_drop: [ALL]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    entrypoint:
      - python3
      - "-m"
      - flexmarket.deploy.chores
    command:
      - setup
      - --format=1
      - --name=reference
      - "--user=${FLEXMARKET_USER:-10001:10001}"
    volumes:
      - ./results:/results
      - {type: bind, source: ./flexmarket/cases/reference, target: /case, read_only: true}
      - coordinator-keys:/keys/coordinator
      - operator-keys:/keys/operator
      - hub-res01-keys:/keys/res01
      - hub-res02-keys:/keys/res02
      - hub-res03-keys:/keys/res03
      - hub-res04-keys:/keys/res04
      - hub-res05-keys:/keys/res05
      - hub-res06-keys:/keys/res06
      - hub-res07-keys:/keys/res07
      - hub-res08-keys:/keys/res08
      - hub-res09-keys:/keys/res09
      - hub-res10-keys:/keys/res10
      - hub-res11-keys:/keys/res11
      - hub-res12-keys:/keys/res12
      - hub-res13-keys:/keys/res13
      - hub-res14-keys:/keys/res14
      - hub-res15-keys:/keys/res15
      - hub-res16-keys:/keys/res16
      - hub-res17-keys:/keys/res17
      - hub-res18-keys:/keys/res18
      - hub-com01-keys:/keys/com01
      - hub-com02-keys:/keys/com02
      - hub-com03-keys:/keys/com03
      - hub-com04-keys:/keys/com04
      - hub-com05-keys:/keys/com05
      - hub-com06-keys:/keys/com06
      - hub-com07-keys:/keys/com07
      - hub-com08-keys:/keys/com08
      - hub-com09-keys:/keys/com09
      - hub-com10-keys:/keys/com10
      - hub-com11-keys:/keys/com11
      - hub-com12-keys:/keys/com12
      - hub-com13-keys:/keys/com13
      - hub-com14-keys:/keys/com14
      - hub-ind01-keys:/keys/ind01
      - hub-ind02-keys:/keys/ind02
      - hub-ind03-keys:/keys/ind03
      - hub-ind04-keys:/keys/ind04
      - hub-ind05-keys:/keys/ind05
      - hub-ind06-keys:/keys/ind06
      - hub-ind07-keys:/keys/ind07
      - hub-ind08-keys:/keys/ind08
      - hub-ind09-keys:/keys/ind09
      - hub-ind10-keys:/keys/ind10
      - hub-ind11-keys:/keys/ind11
      - coordinator-out:/out/coordinator
      - operator-out:/out/operator
      - hub-res01-out:/out/res01
      - hub-res02-out:/out/res02
      - hub-res03-out:/out/res03
      - hub-res04-out:/out/res04
      - hub-res05-out:/out/res05
      - hub-res06-out:/out/res06
      - hub-res07-out:/out/res07
      - hub-res08-out:/out/res08
      - hub-res09-out:/out/res09
      - hub-res10-out:/out/res10
      - hub-res11-out:/out/res11
      - hub-res12-out:/out/res12
      - hub-res13-out:/out/res13
      - hub-res14-out:/out/res14
      - hub-res15-out:/out/res15
      - hub-res16-out:/out/res16
      - hub-res17-out:/out/res17
      - hub-res18-out:/out/res18
      - hub-com01-out:/out/com01
      - hub-com02-out:/out/com02
      - hub-com03-out:/out/com03
      - hub-com04-out:/out/com04
      - hub-com05-out:/out/com05
      - hub-com06-out:/out/com06
      - hub-com07-out:/out/com07
      - hub-com08-out:/out/com08
      - hub-com09-out:/out/com09
      - hub-com10-out:/out/com10
      - hub-com11-out:/out/com11
      - hub-com12-out:/out/com12
      - hub-com13-out:/out/com13
      - hub-com14-out:/out/com14
      - hub-ind01-out:/out/ind01
      - hub-ind02-out:/out/ind02
      - hub-ind03-out:/out/ind03
      - hub-ind04-out:/out/ind04
      - hub-ind05-out:/out/ind05
      - hub-ind06-out:/out/ind06
      - hub-ind07-out:/out/ind07
      - hub-ind08-out:/out/ind08
      - hub-ind09-out:/out/ind09
      - hub-ind10-out:/out/ind10
      - hub-ind11-out:/out/ind11
    environment:
      FLEXMARKET_HAS_WATCH: "1"
  coordinator:
    <<: *id001
    command: [coordinator, /data, --out=/out, --keys=/keys, '--listen=0.0.0.0:7470', --resume, --deadline=120,
      --solve-limit=1800]
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/market.toml, target: /data/market.toml, read_only: true}
      - {type: bind, source: ./flexmarket/cases/reference/connections.csv, target: /data/connections.csv,
        read_only: true}
      - coordinator-keys:/keys:ro
      - coordinator-out:/out
  operator:
    <<: *id001
    command: [operator, /data, --out=/out, --keys=/keys, '--connect=coordinator:7470', --seed=0, --network=linearised]
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/operator, target: /data, read_only: true}
      - operator-keys:/keys:ro
      - operator-out:/out
  hub-res01:
    <<: *id001
    command: [hub, /data, --id=res01, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res01, target: /data, read_only: true}
      - hub-res01-keys:/keys:ro
      - hub-res01-out:/out
  hub-res02:
    <<: *id001
    command: [hub, /data, --id=res02, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res02, target: /data, read_only: true}
      - hub-res02-keys:/keys:ro
      - hub-res02-out:/out
  hub-res03:
    <<: *id001
    command: [hub, /data, --id=res03, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res03, target: /data, read_only: true}
      - hub-res03-keys:/keys:ro
      - hub-res03-out:/out
  hub-res04:
    <<: *id001
    command: [hub, /data, --id=res04, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res04, target: /data, read_only: true}
      - hub-res04-keys:/keys:ro
      - hub-res04-out:/out
  hub-res05:
    <<: *id001
    command: [hub, /data, --id=res05, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res05, target: /data, read_only: true}
      - hub-res05-keys:/keys:ro
      - hub-res05-out:/out
  hub-res06:
    <<: *id001
    command: [hub, /data, --id=res06, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res06, target: /data, read_only: true}
      - hub-res06-keys:/keys:ro
      - hub-res06-out:/out
  hub-res07:
    <<: *id001
    command: [hub, /data, --id=res07, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res07, target: /data, read_only: true}
      - hub-res07-keys:/keys:ro
      - hub-res07-out:/out
  hub-res08:
    <<: *id001
    command: [hub, /data, --id=res08, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res08, target: /data, read_only: true}
      - hub-res08-keys:/keys:ro
      - hub-res08-out:/out
  hub-res09:
    <<: *id001
    command: [hub, /data, --id=res09, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res09, target: /data, read_only: true}
      - hub-res09-keys:/keys:ro
      - hub-res09-out:/out
  hub-res10:
    <<: *id001
    command: [hub, /data, --id=res10, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res10, target: /data, read_only: true}
      - hub-res10-keys:/keys:ro
      - hub-res10-out:/out
  hub-res11:
    <<: *id001
    command: [hub, /data, --id=res11, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res11, target: /data, read_only: true}
      - hub-res11-keys:/keys:ro
      - hub-res11-out:/out
  hub-res12:
    <<: *id001
    command: [hub, /data, --id=res12, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res12, target: /data, read_only: true}
      - hub-res12-keys:/keys:ro
      - hub-res12-out:/out
  hub-res13:
    <<: *id001
    command: [hub, /data, --id=res13, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res13, target: /data, read_only: true}
      - hub-res13-keys:/keys:ro
      - hub-res13-out:/out
  hub-res14:
    <<: *id001
    command: [hub, /data, --id=res14, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res14, target: /data, read_only: true}
      - hub-res14-keys:/keys:ro
      - hub-res14-out:/out
  hub-res15:
    <<: *id001
    command: [hub, /data, --id=res15, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res15, target: /data, read_only: true}
      - hub-res15-keys:/keys:ro
      - hub-res15-out:/out
  hub-res16:
    <<: *id001
    command: [hub, /data, --id=res16, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res16, target: /data, read_only: true}
      - hub-res16-keys:/keys:ro
      - hub-res16-out:/out
  hub-res17:
    <<: *id001
    command: [hub, /data, --id=res17, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res17, target: /data, read_only: true}
      - hub-res17-keys:/keys:ro
      - hub-res17-out:/out
  hub-res18:
    <<: *id001
    command: [hub, /data, --id=res18, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/res18, target: /data, read_only: true}
      - hub-res18-keys:/keys:ro
      - hub-res18-out:/out
  hub-com01:
    <<: *id001
    command: [hub, /data, --id=com01, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com01, target: /data, read_only: true}
      - hub-com01-keys:/keys:ro
      - hub-com01-out:/out
  hub-com02:
    <<: *id001
    command: [hub, /data, --id=com02, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com02, target: /data, read_only: true}
      - hub-com02-keys:/keys:ro
      - hub-com02-out:/out
  hub-com03:
    <<: *id001
    command: [hub, /data, --id=com03, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com03, target: /data, read_only: true}
      - hub-com03-keys:/keys:ro
      - hub-com03-out:/out
  hub-com04:
    <<: *id001
    command: [hub, /data, --id=com04, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com04, target: /data, read_only: true}
      - hub-com04-keys:/keys:ro
      - hub-com04-out:/out
  hub-com05:
    <<: *id001
    command: [hub, /data, --id=com05, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com05, target: /data, read_only: true}
      - hub-com05-keys:/keys:ro
      - hub-com05-out:/out
  hub-com06:
    <<: *id001
    command: [hub, /data, --id=com06, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com06, target: /data, read_only: true}
      - hub-com06-keys:/keys:ro
      - hub-com06-out:/out
  hub-com07:
    <<: *id001
    command: [hub, /data, --id=com07, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com07, target: /data, read_only: true}
      - hub-com07-keys:/keys:ro
      - hub-com07-out:/out
  hub-com08:
    <<: *id001
    command: [hub, /data, --id=com08, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com08, target: /data, read_only: true}
      - hub-com08-keys:/keys:ro
      - hub-com08-out:/out
  hub-com09:
    <<: *id001
    command: [hub, /data, --id=com09, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com09, target: /data, read_only: true}
      - hub-com09-keys:/keys:ro
      - hub-com09-out:/out
  hub-com10:
    <<: *id001
    command: [hub, /data, --id=com10, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com10, target: /data, read_only: true}
      - hub-com10-keys:/keys:ro
      - hub-com10-out:/out
  hub-com11:
    <<: *id001
    command: [hub, /data, --id=com11, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com11, target: /data, read_only: true}
      - hub-com11-keys:/keys:ro
      - hub-com11-out:/out
  hub-com12:
    <<: *id001
    command: [hub, /data, --id=com12, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com12, target: /data, read_only: true}
      - hub-com12-keys:/keys:ro
      - hub-com12-out:/out
  hub-com13:
    <<: *id001
    command: [hub, /data, --id=com13, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com13, target: /data, read_only: true}
      - hub-com13-keys:/keys:ro
      - hub-com13-out:/out
  hub-com14:
    <<: *id001
    command: [hub, /data, --id=com14, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/com14, target: /data, read_only: true}
      - hub-com14-keys:/keys:ro
      - hub-com14-out:/out
  hub-ind01:
    <<: *id001
    command: [hub, /data, --id=ind01, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind01, target: /data, read_only: true}
      - hub-ind01-keys:/keys:ro
      - hub-ind01-out:/out
  hub-ind02:
    <<: *id001
    command: [hub, /data, --id=ind02, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind02, target: /data, read_only: true}
      - hub-ind02-keys:/keys:ro
      - hub-ind02-out:/out
  hub-ind03:
    <<: *id001
    command: [hub, /data, --id=ind03, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind03, target: /data, read_only: true}
      - hub-ind03-keys:/keys:ro
      - hub-ind03-out:/out
  hub-ind04:
    <<: *id001
    command: [hub, /data, --id=ind04, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind04, target: /data, read_only: true}
      - hub-ind04-keys:/keys:ro
      - hub-ind04-out:/out
  hub-ind05:
    <<: *id001
    command: [hub, /data, --id=ind05, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind05, target: /data, read_only: true}
      - hub-ind05-keys:/keys:ro
      - hub-ind05-out:/out
  hub-ind06:
    <<: *id001
    command: [hub, /data, --id=ind06, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind06, target: /data, read_only: true}
      - hub-ind06-keys:/keys:ro
      - hub-ind06-out:/out
  hub-ind07:
    <<: *id001
    command: [hub, /data, --id=ind07, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind07, target: /data, read_only: true}
      - hub-ind07-keys:/keys:ro
      - hub-ind07-out:/out
  hub-ind08:
    <<: *id001
    command: [hub, /data, --id=ind08, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind08, target: /data, read_only: true}
      - hub-ind08-keys:/keys:ro
      - hub-ind08-out:/out
  hub-ind09:
    <<: *id001
    command: [hub, /data, --id=ind09, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind09, target: /data, read_only: true}
      - hub-ind09-keys:/keys:ro
      - hub-ind09-out:/out
  hub-ind10:
    <<: *id001
    command: [hub, /data, --id=ind10, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind10, target: /data, read_only: true}
      - hub-ind10-keys:/keys:ro
      - hub-ind10-out:/out
  hub-ind11:
    <<: *id001
    command: [hub, /data, --id=ind11, --out=/out, --keys=/keys, '--connect=coordinator:7470']
    volumes:
      - {type: bind, source: ./flexmarket/cases/reference/hubs/ind11, target: /data, read_only: true}
      - hub-ind11-keys:/keys:ro
      - hub-ind11-out:/out
  summary:
    image: flexmarket:local
    pull_policy: never
    init: true
    read_only: true
    cap_drop: [ALL]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    entrypoint:
      - python3
      - "-m"
      - flexmarket.deploy.chores
    command: [summary, --format=1, --name=reference]
    volumes: ['./results:/results', 'coordinator-out:/out/coordinator', 'operator-out:/out/operator',
      'hub-res01-out:/out/res01', 'hub-res02-out:/out/res02', 'hub-res03-out:/out/res03', 'hub-res04-out:/out/res04',
      'hub-res05-out:/out/res05', 'hub-res06-out:/out/res06', 'hub-res07-out:/out/res07', 'hub-res08-out:/out/res08',
      'hub-res09-out:/out/res09', 'hub-res10-out:/out/res10', 'hub-res11-out:/out/res11', 'hub-res12-out:/out/res12',
      'hub-res13-out:/out/res13', 'hub-res14-out:/out/res14', 'hub-res15-out:/out/res15', 'hub-res16-out:/out/res16',
      'hub-res17-out:/out/res17', 'hub-res18-out:/out/res18', 'hub-com01-out:/out/com01', 'hub-com02-out:/out/com02',
      'hub-com03-out:/out/com03', 'hub-com04-out:/out/com04', 'hub-com05-out:/out/com05', 'hub-com06-out:/out/com06',
      'hub-com07-out:/out/com07', 'hub-com08-out:/out/com08', 'hub-com09-out:/out/com09', 'hub-com10-out:/out/com10',
      'hub-com11-out:/out/com11', 'hub-com12-out:/out/com12', 'hub-com13-out:/out/com13', 'hub-com14-out:/out/com14',
      'hub-ind01-out:/out/ind01', 'hub-ind02-out:/out/ind02', 'hub-ind03-out:/out/ind03', 'hub-ind04-out:/out/ind04',
      'hub-ind05-out:/out/ind05', 'hub-ind06-out:/out/ind06', 'hub-ind07-out:/out/ind07', 'hub-ind08-out:/out/ind08',
      'hub-ind09-out:/out/ind09', 'hub-ind10-out:/out/ind10', 'hub-ind11-out:/out/ind11']
    depends_on: [coordinator, operator, hub-res01, hub-res02, hub-res03, hub-res04, hub-res05, hub-res06,
      hub-res07, hub-res08, hub-res09, hub-res10, hub-res11, hub-res12, hub-res13, hub-res14, hub-res15,
      hub-res16, hub-res17, hub-res18, hub-com01, hub-com02, hub-com03, hub-com04, hub-com05, hub-com06,
      hub-com07, hub-com08, hub-com09, hub-com10, hub-com11, hub-com12, hub-com13, hub-com14, hub-ind01,
      hub-ind02, hub-ind03, hub-ind04, hub-ind05, hub-ind06, hub-ind07, hub-ind08, hub-ind09, hub-ind10,
      hub-ind11]
  watch:
    image: flexmarket:local
    pull_policy: never
    init: true
    read_only: true
    cap_drop: [ALL]
    user: "${FLEXMARKET_USER:-10001:10001}"
    security_opt: ['no-new-privileges:true']
    tmpfs: [/tmp]
    profiles: [watch]
    command: [watch, /out, --host=0.0.0.0, --port=7471]
    networks: [watch]
    ports:
      - "127.0.0.1:7471:7471"
    volumes: ['coordinator-out:/out:ro']
networks:
  market: {internal: true}
  watch: {}
volumes:
  coordinator-keys: {}
  coordinator-out: {}
  operator-keys: {}
  operator-out: {}
  hub-res01-keys: {}
  hub-res01-out: {}
  hub-res02-keys: {}
  hub-res02-out: {}
  hub-res03-keys: {}
  hub-res03-out: {}
  hub-res04-keys: {}
  hub-res04-out: {}
  hub-res05-keys: {}
  hub-res05-out: {}
  hub-res06-keys: {}
  hub-res06-out: {}
  hub-res07-keys: {}
  hub-res07-out: {}
  hub-res08-keys: {}
  hub-res08-out: {}
  hub-res09-keys: {}
  hub-res09-out: {}
  hub-res10-keys: {}
  hub-res10-out: {}
  hub-res11-keys: {}
  hub-res11-out: {}
  hub-res12-keys: {}
  hub-res12-out: {}
  hub-res13-keys: {}
  hub-res13-out: {}
  hub-res14-keys: {}
  hub-res14-out: {}
  hub-res15-keys: {}
  hub-res15-out: {}
  hub-res16-keys: {}
  hub-res16-out: {}
  hub-res17-keys: {}
  hub-res17-out: {}
  hub-res18-keys: {}
  hub-res18-out: {}
  hub-com01-keys: {}
  hub-com01-out: {}
  hub-com02-keys: {}
  hub-com02-out: {}
  hub-com03-keys: {}
  hub-com03-out: {}
  hub-com04-keys: {}
  hub-com04-out: {}
  hub-com05-keys: {}
  hub-com05-out: {}
  hub-com06-keys: {}
  hub-com06-out: {}
  hub-com07-keys: {}
  hub-com07-out: {}
  hub-com08-keys: {}
  hub-com08-out: {}
  hub-com09-keys: {}
  hub-com09-out: {}
  hub-com10-keys: {}
  hub-com10-out: {}
  hub-com11-keys: {}
  hub-com11-out: {}
  hub-com12-keys: {}
  hub-com12-out: {}
  hub-com13-keys: {}
  hub-com13-out: {}
  hub-com14-keys: {}
  hub-com14-out: {}
  hub-ind01-keys: {}
  hub-ind01-out: {}
  hub-ind02-keys: {}
  hub-ind02-out: {}
  hub-ind03-keys: {}
  hub-ind03-out: {}
  hub-ind04-keys: {}
  hub-ind04-out: {}
  hub-ind05-keys: {}
  hub-ind05-out: {}
  hub-ind06-keys: {}
  hub-ind06-out: {}
  hub-ind07-keys: {}
  hub-ind07-out: {}
  hub-ind08-keys: {}
  hub-ind08-out: {}
  hub-ind09-keys: {}
  hub-ind09-out: {}
  hub-ind10-keys: {}
  hub-ind10-out: {}
  hub-ind11-keys: {}
  hub-ind11-out: {}
