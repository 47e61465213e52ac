<?xml version="1.0" encoding="UTF-8"?>
<patient id="901" weight="99" insulin_type="Humalog">
  <glucose_level>
    <event ts="04-03-2025 23:45:00" value="112"/>
    <event ts="04-03-2025 23:50:00" value="68"/>
  </glucose_level>
  <finger_stick>
    <event ts="04-03-2025 23:51:00" value="64"/>
  </finger_stick>
  <basal>
    <event ts="04-03-2025 22:00:00" value="0.85"/>
  </basal>
  <temp_basal>
    <event ts_begin="04-03-2025 23:52:00" ts_end="05-03-2025 00:22:00" value="0.0"/>
  </temp_basal>
  <bolus>
    <event ts_begin="05-03-2025 07:00:00" ts_end="05-03-2025 07:00:00" type="normal" dose="4.5"/>
    <event ts_begin="05-03-2025 07:01:00" ts_end="05-03-2025 08:01:00" type="square" dose="2"/>
  </bolus>
  <meal>
    <event ts="05-03-2025 07:05:00" type="Breakfast" carbs="45"/>
  </meal>
  <sleep>
    <event ts_begin="04-03-2025 22:30:00" ts_end="05-03-2025 06:30:00" quality="2"/>
  </sleep>
</patient>
