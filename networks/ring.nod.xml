<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="n0" x="43.61" y="0" radius="0"/>
    <node id="n1" x="0" y="43.61" radius="0"/>
    <node id="n2" x="-43.61" y="0" radius="0"/>
    <node id="n3" x="0" y="-43.61" radius="0"/>
</nodes>
