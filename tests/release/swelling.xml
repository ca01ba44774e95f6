<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
 <model id="swelling">
  <listOfCompartments>
   <compartment id="cell" spatialDimensions="3" size="1" constant="false"/>
   <compartment id="point" spatialDimensions="0" constant="true"/>
  </listOfCompartments>
  <listOfSpecies>
   <species id="A" name="drug" compartment="cell" initialConcentration="1"
    hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
   <species id="shown" compartment="point" hasOnlySubstanceUnits="true" boundaryCondition="false"
    constant="false"/>
  </listOfSpecies>
  <listOfRules>
   <rateRule variable="cell">
    <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
   </rateRule>
   <assignmentRule variable="shown">
    <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>A</ci></math>
   </assignmentRule>
  </listOfRules>
  <listOfReactions>
   <reaction id="loss" reversible="false">
    <listOfReactants>
     <speciesReference species="A" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <kineticLaw>
     <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>A</ci></math>
    </kineticLaw>
   </reaction>
  </listOfReactions>
  <listOfEvents>
   <event id="dose" useValuesFromTriggerTime="true">
    <trigger initialValue="true" persistent="true">
     <math xmlns="http://www.w3.org/1998/Math/MathML">
      <apply><geq/><ci>cell</ci><cn>2</cn></apply>
     </math>
    </trigger>
    <delay>
     <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
    </delay>
    <listOfEventAssignments>
     <eventAssignment variable="A">
      <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>2</cn></math>
     </eventAssignment>
    </listOfEventAssignments>
   </event>
  </listOfEvents>
 </model>
</sbml>
