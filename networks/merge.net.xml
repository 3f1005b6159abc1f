<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.0000,0.0000" convBoundary="0.0000,-28.2000,1000.0000,0.0000" origBoundary="0.0000,-28.2000,1000.0000,0.0000" projParameter="!"/>

    <edge id="downstream" from="taper" to="end" priority="-1" length="250.0000">
        <lane id="downstream_0" index="0" speed="30.0000" length="250.0000" shape="754.0000,-1.6000 1000.0000,-1.6000"/>
    </edge>
    <edge id="merging" from="merge" to="taper" priority="-1" length="150.0000">
        <lane id="merging_0" index="0" speed="30.0000" length="150.0000" acceleration="1" shape="601.4922,-4.8000 746.0000,-4.8000"/>
        <lane id="merging_1" index="1" speed="30.0000" length="150.0000" shape="601.4922,-1.6000 746.0000,-1.6000" changeRight="emergency"/>
    </edge>
    <edge id="ramp" from="ramp" to="merge" priority="-1" length="200.0000" shape="400.0000,-28.2000 560.0000,-4.2000 600.0000,-3.2000">
        <lane id="ramp_0" index="0" speed="30.0000" length="200.0000" shape="400.2373,-29.7823 560.1392,-5.7970 598.4925,-4.8382"/>
    </edge>
    <edge id="upstream" from="start" to="merge" priority="-1" length="600.0000">
        <lane id="upstream_0" index="0" speed="30.0000" length="600.0000" shape="0.0000,-1.6000 598.4923,-1.6000"/>
    </edge>

    <junction id="end" type="dead_end" x="1000.0000" y="0.0000" incLanes="downstream_0" intLanes="" shape="1000.0000,-3.2000 1000.0000,0.0000"/>
    <junction id="merge" type="priority" x="600.0000" y="0.0000" incLanes="ramp_0 upstream_0" intLanes="" shape="601.4922,0.0000 601.4922,-6.4000 598.4927,-6.4387 598.4922,0.0000">
        <request index="0" response="00" foes="00"/>
        <request index="1" response="00" foes="00"/>
    </junction>
    <junction id="ramp" type="dead_end" x="400.0000" y="-28.2000" incLanes="" intLanes="" shape="400.0000,-28.2000 400.4747,-31.3646"/>
    <junction id="start" type="dead_end" x="0.0000" y="0.0000" incLanes="" intLanes="" shape="0.0000,0.0000 0.0000,-3.2000"/>
    <junction id="taper" type="priority" x="750.0000" y="0.0000" incLanes="merging_0 merging_1" intLanes="" shape="754.0000,0.0000 754.0000,-3.2000 750.9686,-4.0296 749.0314,-5.5704 747.7893,-6.1630 746.0000,-6.4000 746.0000,0.0000">
        <request index="0" response="0" foes="0"/>
    </junction>

    <connection from="merging" to="downstream" fromLane="1" toLane="0" dir="s" state="M"/>
    <connection from="ramp" to="merging" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from="upstream" to="merging" fromLane="0" toLane="1" dir="s" state="M"/>

</net>
