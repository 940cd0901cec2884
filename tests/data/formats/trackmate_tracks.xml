<?xml version="1.0" encoding="UTF-8"?>
<Tracks nTracks="2" spaceUnits="µm" frameInterval="0.5" timeUnits="s">
  <particle>
    <detection t="1" x="1.5" y="10.25" z="0.0" />
    <detection t="2" x="2.5" y="11.25" z="0.0" />
    <detection t="4" x="4.5" y="13.25" z="0.0" />
  </particle>
  <particle>
    <detection t="2" x="20.125" y="7.0" z="0.0" />
    <detection t="3" x="21.125" y="6.0" z="0.0" />
  </particle>
</Tracks>
