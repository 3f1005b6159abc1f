<?xml version="1.0" encoding="UTF-8"?>
<connections>
    <connection from="ramp" fromLane="0" to="merging" toLane="0"/>
    <connection from="upstream" fromLane="0" to="merging" toLane="1"/>
    <connection from="merging" fromLane="1" to="downstream" toLane="0"/>
</connections>
