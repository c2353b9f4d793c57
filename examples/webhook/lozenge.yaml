# Sends one signed event. Put your receiver in both places, and its secret in `WEBHOOK_SECRET`.
version: 1
capabilities:
  receiver: { type: http, allow: ["http://127.0.0.1:8080"] }
  secrets:  { type: env, allow: [WEBHOOK_SECRET] }
  clock:    { type: clock }
plugins:
  webhook:
    script: webhook.loz
    grants: { http: receiver, env: secrets, clock: clock }
    config:
      to: http://127.0.0.1:8080/hooks
      event: invoice.paid
      data: { invoice: in-1042, cents: 1999 }
