# First, in this folder: farhand-turn bundle --realm YOUR.NAME --external-ip YOUR.IP
services:
  signal:
    build:
      context: ../..
      dockerfile: signaling/deploy/Dockerfile
    # STUN and the limits per source must see the clients' own addresses.
    network_mode: host
    restart: unless-stopped
    env_file: turn-bundle/signal.env
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      - ids:/data
  coturn:
    extends:
      file: turn-bundle/docker-compose.yml
      service: coturn

volumes:
  ids:
