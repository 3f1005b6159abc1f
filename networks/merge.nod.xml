<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="start" x="0" y="0"/>
    <node id="merge" x="600" y="0"/>
    <node id="taper" x="750" y="0"/>
    <node id="end" x="1000" y="0"/>
    <node id="ramp" x="400" y="-28.2"/>
</nodes>
