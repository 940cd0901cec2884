<?xml version="1.0" encoding="UTF-8"?>
<TrackMate version="7.0.0">
<Model spatialunits="pixel" timeunits="sec">
<AllSpots><SpotsInFrame>
  <Spot ID="0" FRAME="1" POSITION_T="0.5" POSITION_X="1.5" POSITION_Y="10.25" POSITION_Z="0.0" />
  <Spot ID="1" FRAME="2" POSITION_T="1.0" POSITION_X="2.5" POSITION_Y="11.25" POSITION_Z="0.0" />
  <Spot ID="2" FRAME="4" POSITION_T="2.0" POSITION_X="4.5" POSITION_Y="13.25" POSITION_Z="0.0" />
  <Spot ID="3" FRAME="2" POSITION_T="1.0" POSITION_X="20.125" POSITION_Y="7.0" POSITION_Z="0.0" />
  <Spot ID="4" FRAME="3" POSITION_T="1.5" POSITION_X="21.125" POSITION_Y="6.0" POSITION_Z="0.0" />
  <Spot ID="5" FRAME="1" POSITION_T="0.5" POSITION_X="0" POSITION_Y="0" POSITION_Z="0.0" />
  <Spot ID="6" FRAME="2" POSITION_T="1.0" POSITION_X="1" POSITION_Y="1" POSITION_Z="0.0" />
</SpotsInFrame></AllSpots>
<AllTracks>
  <Track TRACK_ID="0"><Edge SPOT_SOURCE_ID="1" SPOT_TARGET_ID="2" /><Edge SPOT_SOURCE_ID="0" SPOT_TARGET_ID="1" /></Track>
  <Track TRACK_ID="1"><Edge SPOT_SOURCE_ID="3" SPOT_TARGET_ID="4" /></Track>
  <Track TRACK_ID="2"><Edge SPOT_SOURCE_ID="5" SPOT_TARGET_ID="6" /></Track>
</AllTracks>
<FilteredTracks><TrackID TRACK_ID="0" /><TrackID TRACK_ID="1" /></FilteredTracks>
</Model>
</TrackMate>
