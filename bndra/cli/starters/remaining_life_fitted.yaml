# Fitted to 10 simulated runs, with the seed 0. bndra fit writes this file.
bndra: 1
time_unit: wk
degradation:
  fan:
    states: [sound, worn, failed]
    step: 0.2
    wear:
      stages: [38]
      power: 1.0
      typical: 190.0
      degrees: 9.0
      weight: 1.0
      sudden: 0.0455
      noise:
      - [0.00708560137747, 0.000558648415113]
      - [0.000558648415113, 0.0335248597125]
      baseline_covariance:
      - [0.0111106477058, 0.0122569152788]
      - [0.0122569152788, 0.138046172954]
      limits:
      - [-14.05, 21.04]
      - [-24.6, 147.0]
      modes:
      - share: 1.0
        life: [5.24475088884, 0.177847609301]
        pace: [1.06067941863, -0.128902751028, 0.0830839611314]
        baseline:
        - [-1.27312567895, 0.0003977505667, 0.000436898436478, -0.10092123232, -0.0188189608061]
        - [-1.23134476151, 0.00119405064842, 0.00104585600253, -0.159443410174, -0.0437418550392]
        signature:
        - [3.61633985474, -0.0, -0.0, 0.0837652657069, 0.0389612616676]
        - [3.46408949997, -0.0, -0.0, 0.115055564487, -0.139122293896]
    monitoring:
      features: [vibration, temperature]
      scaling:
        vibration: {offset: 3.01890625, scale: 0.829983277669}
        temperature: {offset: 58.9630208333, scale: 3.5022369696}
