<?xml version="1.0" encoding="UTF-8"?>
<edges>
    <edge id="upstream" from="start" to="merge" numLanes="1" speed="30" length="600"/>
    <edge id="merging" from="merge" to="taper" numLanes="2" speed="30" length="150">
        <lane index="1" changeRight="emergency"/>
    </edge>
    <edge id="downstream" from="taper" to="end" numLanes="1" speed="30" length="250"/>
    <edge id="ramp" from="ramp" to="merge" numLanes="1" speed="30" length="200" shape="400,-28.2 560,-4.2 600,-3.2"/>
</edges>
